"""Small JSON values that all servers of a node share, by name."""

import json
from typing import Any

from sqlalchemy import bindparam, delete, insert, select, update

from d1_mn.store.schema import state
from d1_mn.store.sql import Queries, Statement, binds

_NAMED = state.c.key == bindparam("name")
_GET = Statement(select(state.c.value).where(_NAMED))
_UPDATE = Statement(update(state).where(_NAMED).values(value=bindparam("value")).returning(state.c.key))
_INSERT = Statement(insert(state).values(binds(state)))
_DELETE = Statement(delete(state).where(_NAMED))


class State(Queries):
    async def get(self, name: str) -> Any:
        value = await self._scalar(_GET, name=name)
        return None if value is None else json.loads(value)

    async def set(self, name: str, value: Any) -> None:
        encoded = json.dumps(value)
        if not await self.session.all(_UPDATE, name=name, value=encoded):
            await self.session.all(_INSERT, key=name, value=encoded)

    async def remove(self, name: str) -> None:
        await self.session.all(_DELETE, name=name)
