"""The view theme `metacatui`: the part of a dataset's page that MetacatUI leaves to the node.

The fragment is inserted beside the visitor's token, perhaps on a site with no security policy. MetacatUI then reads
some `data-` attributes back and builds HTML from them unescaped, so those hold nothing that could become markup. It
would also render any `.markdown` element, frames included, so Markdown is sent as the node's own HTML.
"""

import html

from starlette.responses import Response

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.datasets.links import safe_address
from d1_mn.datasets.rich_text import RichText
from d1_mn.node.descriptions import description_of
from d1_mn.node.packages.contents import Contents
from d1_mn.node.services import Node
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages
from d1_mn.web.landing.entities import page_of_entities
from d1_mn.web.links import Links
from d1_mn.web.markup import Html, as_html
from d1_mn.web.rendering import render

# MetacatUI pairs entities with files only in packages of up to 150 members.
_MOST_ENTITIES = 500
_LOOKALIKES = str.maketrans("<>\"'", "‹›”’")
_RESTYLED = {
    '<span class="unseen">': "<span hidden>",
    "<table": '<table class="table"',
    "<ul": '<ul style="margin-left: 2em"',
    "<ol": '<ol style="margin-left: 2em"',
}


async def metacatui_fragment(node: Node, caller: Caller, record: Record) -> Response:
    """Any readable object gets a fragment: after an error, MetacatUI shows no other dataset until it is reloaded."""
    async with node.catalog.snapshot() as view:
        about, packages = await description_of(view, record), Packages(view.session)
        entities, files = about.details.entities, {}
        if entities and (maps := await packages.maps_of(record, caller.reader, 1, speaking=True)):
            near = await packages.members(maps[0].id, count=_MOST_ENTITIES)
            files = await Contents(view, caller).files_of(maps[0], entities, near)
    return await compute(
        lambda: render(
            "metacatui/fragment.html",
            node.settings,
            caller,
            record=record,
            about=about,
            entities=page_of_entities(entities, files, 1, _MOST_ENTITIES),
            site=Links.absolute(node.settings),
            inert=_inert,
            inert_address=_inert_address,
            prose=_prose,
        )
    )


def _inert(text: str | None) -> str:
    """Text that stays text however often it is taken for HTML."""
    text = (text or "").translate(_LOOKALIKES)
    return text if html.unescape(text) == text else text.replace("&", "\N{FULLWIDTH AMPERSAND}")


def _inert_address(text: str | None) -> str:
    address = (safe_address(text) or "").replace("'", "%27")
    return address if html.unescape(address) == address else address.replace("&", "%26")


def _prose(text: RichText) -> Html:
    """Formatted text for MetacatUI's stylesheet, which lacks the node's classes."""
    written = str(as_html(text, 5))
    for ours, theirs in _RESTYLED.items():
        written = written.replace(ours, theirs)
    return Html(written)
