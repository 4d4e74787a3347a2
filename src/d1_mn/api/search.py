"""MNQuery."""

from d1_mn import __version__
from d1_mn.http.calls import ApiCall, Call
from d1_mn.http.compression import Compressible
from d1_mn.http.departures import watch_of
from d1_mn.http.parameters import parse_query
from d1_mn.http.responses import XML, Reply, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.errors import NotFound, excerpt
from d1_mn.search.searching import Search
from d1_mn.search.solr.replies import ENGINE, write_engine_description, write_engine_list

router = DataOneRouter("MNQuery")

_PARAMETERS = ["[q]", "[fq]", "[fl]", "[sort]", "[start]", "[rows]", "[facet.field]", "[wt]"]
_JSON = (b"content-type", b"application/json; charset=utf-8")


def _require_engine(call: ApiCall) -> None:
    if (engine := call.path("engine")) != ENGINE:
        raise NotFound(f"there is no query engine {excerpt(engine)}; this node has {ENGINE}")


def _parameters_in_url(call: ApiCall) -> list[tuple[str, str]]:
    in_path, after_mark = call.request.path_params.get("id", "").encode("latin-1"), call.request.scope["query_string"]
    # R puts the parameters in the path, and leaves a "?" in one of their values as it is.
    return parse_query(in_path + b"?" + after_mark if in_path and after_mark else in_path or after_mark)


async def _answer(call: ApiCall, parameters: list[tuple[str, str]]) -> Reply:
    # The parser is slow to import.
    from d1_mn.search.solr.engine import answer

    body, is_json = await answer(Search(call.node), call.caller, parameters)
    return Compressible(body, [_JSON if is_json else XML])


@router.method("listQueryEngines", "GET /query", returns="queryEngineList")
async def list_query_engines(call: Call) -> XmlResponse:
    return XmlResponse(write_engine_list())


@router.method("getQueryEngineDescription", "GET /query/{engine}", returns="queryEngineDescription")
async def get_query_engine_description(call: Call) -> Reply:
    """The engine's fields. With parameters, it is a query."""
    _require_engine(call)
    if parameters := _parameters_in_url(call):
        return await _answer(call, parameters)
    return XmlResponse(write_engine_description(__version__))


@router.method("query", "GET /query/{engine}/{id}", query=_PARAMETERS, returns="*/*")
async def query(call: Call) -> Reply:
    """Search with a subset of Solr. The parameters follow a `?`, or take the place of `id` without one."""
    _require_engine(call)
    parameters = _parameters_in_url(call)
    return await _answer(call, parameters) if parameters else XmlResponse(write_engine_description(__version__))


@router.post("/mn/{version:version}/query/{engine}/", name="query", include_in_schema=False, response_model=None)
@router.method("query", "POST /query/{engine}", parts=_PARAMETERS, returns="*/*", alias=True)
async def query_by_post(call: Call) -> Reply:
    """Search with a query too long for a URL, sent as a multipart or URL-encoded form. The path may end in a slash."""
    _require_engine(call)
    parameters = [*parse_query(call.request.scope["query_string"]), *(await call.form()).pairs]
    watch_of(call.request.scope).begin()
    return await _answer(call, parameters)
