"""The configuration that the node writes for MetacatUI, and the other sites that it makes the browser call."""

import json
from collections import defaultdict
from urllib.parse import urlsplit

from pydantic import JsonValue

from d1_mn.settings import Settings
from d1_mn.web.links import Links

# MetacatUI has no options for these: the editor's list of units, citations of the datasets that others copy, the map.
_LOOKUPS = ("https://raw.githubusercontent.com/NCEAS/eml/", "https://api.crossref.org/works/")
_CESIUM = "https://cesium.com/downloads/cesiumjs/releases/1.91/Build/Cesium/"
_BASE_MAP = "https://a.tile.openstreetmap.org"
_SCRIPT = """\
// jQuery passes each script that it finds in inserted HTML to this function, if there is one, in place of eval.
window.execScript = function () {};
MetacatUI.AppConfig = %s;
MetacatUI.AppConfig.baseUrl ||= location.origin;
MetacatUI.AppConfig.d1CNBaseUrl ||= location.origin + MetacatUI.AppConfig.context;
"""


def _options(settings: Settings) -> dict[str, JsonValue]:
    links = Links.local(settings)
    cn_site, cn_path = _split(settings.cn_url) if settings.cn_url else (None, "/cn")
    return {
        "root": links.page("metacatui"),
        "theme": "default",
        # Themes and defaults name other repositories, so each of these is stated.
        "baseUrl": None,
        "context": links.root,
        "metacatContext": links.root,
        "d1Service": "/mn/v2",
        "nodeId": settings.node_id,
        "d1CNBaseUrl": cn_site,
        "d1CNService": f"{cn_path}/v2",
        "title": settings.node_name,
        "repositoryName": settings.node_name,
        "description": settings.node_description,
        "emailContact": "",
        "editorSaveErrorMsgWithDraft": "Not all of your changes could be submitted.",
        "enableSolrJoins": True,
        "enablePublishDOI": bool(settings.doi_shoulder),
        "enableMonitorStatus": False,
        # These call DataONE's metrics and quality services.
        "displayDatasetMetrics": False,
        "displayDatasetQualityMetric": False,
        "hideSummaryCitationsChart": True,
        "hideSummaryDownloadsChart": True,
        "hideSummaryViewsChart": True,
        "hideSummaryMetadataAssessment": True,
        # Themes bring their own site's accounts with outside services, and routes of its web server.
        "googleAnalyticsKey": None,
        "cesiumToken": "",
        "enableLdapSignIn": False,
        "useNSFAwardAPI": False,
        "enableFeverVisualizations": False,
        **_without_its_staff(settings.metacatui_config.get("theme")),
        **settings.metacatui_config,
    }


def _without_its_staff(theme: JsonValue) -> dict[str, JsonValue]:
    """A release's themes give their own repository's staff a hidden right to change every new object."""
    if theme not in ("knb", "arctic", "dataone"):
        return {}
    return {
        "defaultAccessPolicy": [] if theme == "arctic" else [{"subject": "public", "read": True}],
        "hiddenSubjectsInAccessPolicy": [],
        "showDatasetPublicToggleForSubjects": [],
        "limitPortalsToSubjects": [],
    }


def _split(cn_url: str) -> tuple[str, str]:
    """The site that has the CN's `/portal`, and the path of its API there."""
    site, path = cn_url.removesuffix("/cn"), "/cn"
    return (site, path) if site != cn_url and urlsplit(site).netloc else (cn_url, "")


def configuration_script(settings: Settings) -> str:
    return _SCRIPT % json.dumps(_options(settings), indent=2)


def other_sources(settings: Settings) -> dict[str, list[str]]:
    """The sources outside the node, by directive."""
    sources, options = defaultdict[str, list[str]](list), _options(settings)
    sources["connect-src"] += _LOOKUPS
    if isinstance(cn := options["d1CNBaseUrl"], str):
        sources["connect-src"].append("/".join(cn.split("/")[:3]))
    if options.get("enableCesium", True):
        for directive in ("script-src", "style-src", "img-src", "connect-src"):
            sources[directive].append(_CESIUM)
        for directive in ("img-src", "connect-src"):
            sources[directive].append(_BASE_MAP)
    for directive, more in settings.metacatui_sources.items():
        sources[directive] += more
    return sources
