"""The sections of Solr's reply that hold facets and statistics."""

from typing import Any

from d1_mn.search.searching import Results
from d1_mn.search.solr.counting import Counting, Ranges, most_values
from d1_mn.search.solr.replies import Counts, Tagged, as_text, typed_value
from d1_mn.store.search.fields import FIELDS, Kind
from d1_mn.store.search.plans.results import Statistics


def cut_facets(results: Results) -> list[str]:
    """The fields with more values than a reply lists."""
    return [field for field, counts in results.facets.items() if len(counts) > most_values(field)]


def counted_sections(counting: Counting, results: Results) -> dict[str, Any]:
    sections: dict[str, Any] = {}
    totals, queries = results.totals, len(counting.queries)
    if counting.facets or counting.ranges or counting.queries:
        fields: dict[str, list[tuple[str | None, int]]] = {
            field: [(as_text(field, value), count) for value, count in counts[: most_values(field)]]
            for field, counts in results.facets.items()
        }
        for field, missing in zip(counting.with_missing, totals.counted[queries:], strict=True):
            fields[field].append((None, missing))
        sections["facet_counts"] = {
            "facet_queries": dict(zip(counting.queries, totals.counted[:queries], strict=True)),
            "facet_fields": {field: Counts(pairs) for field, pairs in fields.items()},
            "facet_ranges": {one.facet.field: _ranges(one, totals.ranges[one.facet.field]) for one in counting.ranges},
            "facet_intervals": {},
            "facet_heatmaps": {},
        }
    if counting.statistics:
        summed = {field: _statistics(field, one, results.total) for field, one in totals.statistics.items()}
        sections["stats"] = {"stats_fields": summed}
    return sections


def _ranges(ranges: Ranges, counts: list[int]) -> dict[str, Any]:
    field, edges = ranges.facet.field, ranges.facet.edges
    pairs = zip(edges[:-1], counts, strict=True)
    return {
        "counts": Counts([(as_text(field, edge), count) for edge, count in pairs if count >= ranges.min_count]),
        "gap": ranges.gap if FIELDS[field].kind is Kind.DATE else typed_value(field, int(ranges.gap)),
        "start": typed_value(field, edges[0]),
        "end": typed_value(field, edges[-1]),
    }


def _statistics(field: str, found: Statistics, matches: int) -> dict[str, Any]:
    least, most = (
        typed_value(field, end) if end is None or FIELDS[field].kind is Kind.DATE else float(end)
        for end in (found.least, found.most)
    )
    section: dict[str, Any] = {"min": least, "max": most}
    section |= {"count": Tagged("long", found.present), "missing": Tagged("long", matches - found.present)}
    if found.sum is not None:
        section |= {
            "sum": float(found.sum),
            "mean": Tagged("double", found.sum / found.present if found.present else "NaN"),
        }
    return section
