"""A harvester that works as the CN's does, but without its ten seconds of slack."""

import time
from datetime import UTC, datetime, timedelta

from tests.support.api import xml

_CAP = 2000
_NEVER = datetime(1900, 1, 1, tzinfo=UTC)


class Harvester:
    def __init__(self, api, since=_NEVER):
        self.api = api
        self.last_harvested = since
        self.seen = {}
        self.later_pages = 0

    def run(self, between_pages=lambda listed: None):
        """Returns the identifiers listed."""
        # A commit can be dated a millisecond or two ahead of the clock.
        time.sleep(0.01)
        since, until = self.last_harvested + timedelta(milliseconds=1), datetime.now(UTC)
        window = {"fromDate": since.isoformat(), "toDate": until.isoformat()}
        total = int(xml(self.api.get("object", params=window | {"start": 0, "count": 0})).get("total"))
        count, listed = min(_CAP, total), []
        while len(listed) < total:
            if listed:
                self.later_pages += 1
                between_pages(listed)
            page = xml(self.api.get("object", params=window | {"start": len(listed), "count": count}))
            if not len(page):
                break
            total = int(page.get("total"))
            for entry in page:
                listed.append(entry.findtext("identifier"))
                self.seen[listed[-1]] = date = entry.findtext("dateSysMetadataModified")
                self.last_harvested = max(self.last_harvested, datetime.fromisoformat(date))
        return listed
