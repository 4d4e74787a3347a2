"""No statement behind the API's routes may scan a table that grows, or sort a page."""

import re
import sqlite3
from contextlib import closing

import httpx
import pytest

from d1_mn import Settings, create_app
from d1_mn.auth.tokens import issue_token, load_signing_key
from d1_mn.store.databases import sqlite
from tests.support.api import CONTENT
from tests.support.sysmeta import OWNER, sysmeta_xml

pytestmark = pytest.mark.local_store

_NEVER_GROWS = re.compile(r"SCAN (batches|batch_steps|counters|CONSTANT ROW|packed|json_each|\(subquery|anon_)")
_WINDOW = "fromDate=2020-01-01&toDate=2120-01-01&start=1"


async def exercise(client, tokens):
    def parts(id_part, pid):
        return {id_part: (None, pid), "object": CONTENT, "sysmeta": sysmeta_xml(pid, CONTENT, seriesId="series")}

    admin, owner = ({"Authorization": f"Bearer {token}"} for token in tokens)
    yield await client.post("object", files=parts("pid", "one"), headers=owner)
    yield await client.put("object/series", files=parts("newPid", "two"), headers=owner)
    for headers in (admin, owner, {}):
        for path in ("meta/one", "object/series", "checksum/one", f"object?{_WINDOW}", f"log?{_WINDOW}"):
            yield await client.get(path, headers=headers)
        for query in (
            "formatId=text/csv",
            "identifier=series",
            "replicaStatus=false",
            "identifier=one&formatId=text/csv",
        ):
            yield await client.get(f"object?{query}", headers=headers)
        for query in ("event=read", "idFilter=one", "idFilter=one&event=read"):
            yield await client.get(f"log?{query}", headers=headers)
    yield await client.put("archive/one", headers=owner)
    yield await client.delete("object/two", headers=admin)


async def test_every_statement_uses_an_index(tmp_path, monkeypatch):
    statements, bound = {}, sqlite._bound

    def recording(statement, values):
        sql, statements[sql] = bound(statement, values)
        return sql, statements[sql]

    monkeypatch.setattr(sqlite, "_bound", recording)
    app = create_app(Settings(data_dir=tmp_path, writers=[OWNER], public_log=True))
    subjects = ("CN=urn:node:LOCAL,DC=dataone,DC=org", OWNER)
    tokens = [issue_token(load_signing_key(tmp_path), subject, 600) for subject in subjects]
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1/mn/v2/")
    async with app.router.lifespan_context(app), client:
        async for response in exercise(client, tokens):
            assert response.status_code == 200, response.text

    assert len(statements) > 50
    counts_of_private = [sql for sql in statements if "objects.is_public = 0" in sql]
    assert counts_of_private
    with closing(sqlite3.connect(tmp_path / "catalog.sqlite3")) as catalog:
        for sql, arguments in statements.items():
            plan = [row[3] for row in catalog.execute(f"EXPLAIN QUERY PLAN {sql}", arguments)]
            assert not [step for step in plan if step.startswith("SCAN") and not _NEVER_GROWS.match(step)], (sql, plan)
            assert sql not in counts_of_private or "private_objects" in plan[0], plan
            by_identifier = "substr(events.pid" in sql or "objects.sid = ?" in sql
            if by_identifier:
                assert any(index in step for step in plan for index in ("events_by_pid", "objects_by_sid")), (sql, plan)
            elif "OFFSET" in sql:
                assert "USE TEMP B-TREE FOR ORDER BY" not in plan, (sql, plan)
