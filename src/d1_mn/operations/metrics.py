"""The node's figures in Prometheus' text format. Imported at the first scrape."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from d1_mn import __version__
from d1_mn.operations.request_counters import DURATION_BOUNDS, Counts
from d1_mn.operations.status import RECENT_DAYS, Status
from d1_mn.settings import Settings

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4
_BUCKET_LABELS = (*map(str, DURATION_BOUNDS), "+Inf")


def _requests(counts: Counts) -> Iterator[Metric]:
    labels = ["operation"]
    ended = CounterMetricFamily("d1mn_requests", "Requests ended", labels=[*labels, "status"])
    durations = HistogramMetricFamily("d1mn_request_duration_seconds", "Time to the end of the reply", labels=labels)
    sent = CounterMetricFamily("d1mn_response_bytes", "Bytes of reply bodies", labels=labels)
    cut = CounterMetricFamily("d1mn_responses_cut", "Replies that ended early", labels=labels)
    for name, operation in counts.operations.items():
        for status, count in operation.by_status.items():
            ended.add_metric([name, status], count)
        buckets = list(zip(_BUCKET_LABELS, accumulate(operation.by_duration), strict=True))
        durations.add_metric([name], buckets, operation.seconds)
        sent.add_metric([name], operation.bytes_sent)
        cut.add_metric([name], operation.cut)
    yield from (ended, durations, sent, cut)
    yield GaugeMetricFamily("d1mn_requests_in_flight", "Requests being served", counts.in_flight)
    yield CounterMetricFamily("d1mn_worker_starts", "Workers started, replacements included", counts.worker_starts)


def _workers(pids: list[int]) -> Iterator[Metric]:
    """Yield the usual process metrics for every worker, not just the one that answers the scrape."""
    families: dict[str, Metric] = {}
    for number, pid in enumerate(pids):
        for own in ProcessCollector(pid=pid.__int__, registry=None).collect():
            family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
            for sample in own.samples:
                family.add_sample(sample.name, {"worker": str(number)}, sample.value)
    return iter(families.values())


def _holdings(status: Status, settings: Settings) -> Iterator[Metric]:
    totals, harvest, audit = status.totals, status.last_harvest, status.last_audit
    gauges = [
        ("objects", "Objects held, replicas included", totals.objects),
        ("object_bytes", "Their size", totals.bytes),
        ("replicas", "Replicas held", totals.replica_objects),
        ("replica_bytes", "Their size", totals.replica_bytes),
        ("damaged_objects", "Objects that are known to be damaged", status.damaged),
        ("proxy_objects", "Objects whose bytes are on other servers", status.proxies.objects),
        (
            "unverified_objects",
            "Objects that an import took on trust, and that are yet to be read",
            status.unverified.objects,
        ),
        ("recent_sync_failures", f"Failures that the CN reported in {RECENT_DAYS} days", status.sync_failures),
        ("last_harvest_timestamp_seconds", "When a CN last listed the objects", harvest and harvest / 1000),
        ("last_audit_timestamp_seconds", "When an audit last ended", audit and (audit.finished or 0) / 1000),
        ("free_bytes", "Free space for objects", status.free_space),
        ("reserve_bytes", "Free space that uploads may not use", settings.free_space_reserve),
    ]
    for name, description, value in gauges:
        if isinstance(value, int | float):
            yield GaugeMetricFamily(f"d1mn_{name}", description, value)
    jobs = GaugeMetricFamily("d1mn_jobs", "Background jobs", labels=["kind", "state"])
    for count in status.jobs:
        jobs.add_metric([count.kind, "pending"], count.pending)
        jobs.add_metric([count.kind, "failed"], count.failed)
    yield jobs


class Scrape:
    """A Prometheus collector for one scrape.

    `status` is None while the store does not answer. Request figures are still reported, as they matter most then.
    """

    def __init__(self, settings: Settings, counts: Counts, status: Status | None) -> None:
        self._settings = settings
        self._counts = counts
        self._status = status

    def collect(self) -> Iterator[Metric]:
        info = GaugeMetricFamily("d1mn_info", "The node and its software", labels=["node_id", "version"])
        info.add_metric([self._settings.node_id, __version__], 1)
        yield info
        yield from _requests(self._counts)
        yield from _workers(self._counts.worker_pids)
        yield GaugeMetricFamily("d1mn_store_up", "Whether the store answered", self._status is not None)
        if self._status:
            yield from _holdings(self._status, self._settings)

    def text(self) -> bytes:
        return generate_latest(self)
