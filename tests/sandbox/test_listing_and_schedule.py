from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

import pytest

from d1_mn.client.base import BaseClient
from d1_mn.client.http import Http
from d1_mn.protocol.dates import parse_date
from d1_mn.protocol.errors import InvalidRequest, ServiceFailure
from d1_mn.protocol.types import ObjectInfo, Schedule, Slice
from d1_mn.protocol.xml.replies import write_object_list
from d1_mn.sandbox.cn.harvest.listing import changes_on
from d1_mn.sandbox.cn.harvest.schedule import Firings
from tests.support.front import Answer, Front, refusal


async def harvest(dates, cap, *, page_limit=1000, refused=()):
    """The dates that one run takes from a node that lists newest first, and how many entries it was sent."""
    sent = []

    def answer(request):
        query = dict(parse_qsl(urlsplit(request.path).query))
        if not query.keys().isdisjoint(refused):
            return refusal("InvalidRequest", 400)
        since, until = parse_date(query["fromDate"]), parse_date(query.get("toDate", "2100-01-01"))
        found = [ObjectInfo(f"id{n}", "f", "MD5", "0", d, 1) for n, d in enumerate(dates) if since <= d < until][::-1]
        start = int(query.get("start", 0))
        page = found[start:][: min(int(query.get("count", page_limit)), page_limit)]
        sent.extend(page)
        return Answer(200, write_object_list(Slice(start, len(found), page)))

    with Front(None) as front:
        front.intercept = answer
        async with Http() as http:
            entries = await changes_on(BaseClient(http, front.url), 10, 10_000, cap)
    return [entry.date_modified for entry in entries], len(sent)


async def test_a_long_backlog_is_narrowed_to_its_oldest_entries():
    taken, sent = await harvest(range(1000), 20, page_limit=7)
    assert taken == list(range(10, 30))
    assert sent <= 40


async def test_one_date_is_never_split():
    taken, _ = await harvest([11, 12, *[13] * 30, 14], 5)
    assert taken == [11, 12, *[13] * 30]


@pytest.mark.parametrize("refused", [("count",), ("count", "toDate")])
async def test_a_node_that_cannot_page_must_send_everything_at_once(refused):
    assert (await harvest([5, 11, 12, 20_000], 20, refused=refused))[0] == [11, 12]
    with pytest.raises(ServiceFailure, match="sent only 1 of"):
        await harvest([11, 12], 20, refused=refused, page_limit=1)


@pytest.mark.parametrize(
    ("schedule", "fires", "rests"),
    [
        ("10 0/3 * * * ? *", "2024-05-01 12:57:10", "2024-05-01 12:58:10"),
        ("10 0/3 * * * ? *", "2024-05-01 00:00:10", "2024-05-01 00:00:11"),
        ("0 5,35 9-17/4 ? * FRI-MON *", "2024-05-05 13:35:00", "2024-05-07 13:35:00"),
        ("0 0 0 ? * 1 *", "2024-05-05 00:00:00", "2024-05-06 00:00:00"),
        ("0 0 0 1 jan,JUL ? 2024", "2024-07-01 00:00:00", "2025-07-01 00:00:00"),
    ],
)
def test_a_schedule_fires_as_in_quartz(schedule, fires, rests):
    firings = Firings(Schedule(*schedule.split()))
    assert firings.include(datetime.fromisoformat(fires))
    assert not firings.include(datetime.fromisoformat(rests))


@pytest.mark.parametrize("schedule", ["0 60 * * * ? *", "0 0/0 * * * ? *", "0 0 * * * * *", "0 0 0 L * ? *"])
def test_a_schedule_that_cannot_be_followed_is_refused(schedule):
    with pytest.raises(InvalidRequest, match="schedule"):
        Firings(Schedule(*schedule.split()))
