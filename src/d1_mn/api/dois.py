"""Metacat's methods for publishing under a DOI."""

from d1_mn.doi.publishing import DoiPublishing
from d1_mn.http.calls import Call
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.xml.replies import write_identifier

router = DataOneRouter("DOIs")


@router.method("publish", "PUT /publish/{id}", returns="identifier")
async def publish(call: Call) -> XmlResponse:
    """Make a public version of a dataset, with a new DOI as the PID of its metadata."""
    return XmlResponse(
        write_identifier(await DoiPublishing(call.node, call.caller).publish(call.id, series=call.series))
    )


@router.method("publishIdentifier", "PUT /publishIdentifier/{id}", v2_only=True)
async def publish_identifier(call: Call) -> TrueResponse:
    """Make public a dataset that has a DOI, which then becomes findable."""
    await DoiPublishing(call.node, call.caller).publish_identifier(call.id)
    return TrueResponse()
