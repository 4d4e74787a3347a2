"""What the node knows of each of its DOIs. Entries are JSON under these names, so a field may not be renamed."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from d1_mn.client.registrar import DoiState
from d1_mn.doi.names import doi_in
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.state import entry_name

# Stored in the catalog, so they never change.
REGISTER_JOB = "register-doi"
_KIND = "doi"


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """`identifier` is the one spelling that has the DOI, and `holder` the subject for whom it was generated, if any."""

    identifier: str
    holder: str | None = None
    # These are noted before they are sent, as the reply may be lost. The tombstone is made of them.
    url: str | None = None
    title: str | None = None
    citation: str | None = None
    dates: Sequence[dict[str, str]] = ()
    withdrawn: str | None = None
    # What the registrar has confirmed: the state, a hash of all that was sent, and the other versions that it named.
    state: DoiState | None = None
    digest: str | None = None
    related: Sequence[str] = ()
    # The operator has allowed it to be changed once, wherever it leads now.
    may_take_over: bool = False

    @property
    def doi(self) -> str:
        return doi_in(self.identifier) or ""


async def entry_of(view: View, identifier: str | None) -> Entry | None:
    """The entry of a DOI, however it is spelled."""
    doi = doi_in(identifier)
    return Entry(**values) if doi and (values := await view.state.get(entry_name(_KIND, doi))) else None


async def save(transaction: Transaction, entry: Entry) -> None:
    values = {name: value for name, value in asdict(entry).items() if value}
    await transaction.state.set(entry_name(_KIND, entry.doi), values)


async def amend(transaction: Transaction, identifier: str, **changes: Any) -> None:
    await save(transaction, replace(await entry_of(transaction, identifier) or Entry(identifier=identifier), **changes))


async def all_entries(view: View) -> list[Entry]:
    return [Entry(**values) for values in await view.state.of_kind(_KIND)]
