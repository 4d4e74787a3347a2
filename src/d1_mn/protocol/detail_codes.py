"""The detail code of each exception that a Member Node method declares."""

_COLUMNS = ("InvalidRequest", "NotAuthorized", "InvalidToken", "NotFound", "ServiceFailure", "NotImplemented")
# 0 where the method does not declare the exception.
_COMMON: dict[str, tuple[int, ...]] = {
    "ping": (0, 0, 0, 0, 2042, 2041),
    "getLogRecords": (1480, 1460, 1470, 0, 1490, 1461),
    "getCapabilities": (0, 0, 0, 0, 2162, 2160),
    "get": (0, 1000, 1010, 1020, 1030, 1001),
    "getSystemMetadata": (0, 1040, 1050, 1060, 1090, 1041),
    "describe": (0, 1360, 1370, 1380, 1390, 1361),
    "getChecksum": (1402, 1400, 1430, 1420, 1410, 1401),
    "listObjects": (1540, 1520, 1530, 0, 1580, 1560),
    "synchronizationFailed": (0, 2162, 2164, 0, 2161, 2160),
    "isAuthorized": (1761, 1820, 1840, 1800, 1760, 1780),
    "create": (1102, 1100, 1110, 0, 1190, 1101),
    "update": (1202, 1200, 1210, 1280, 1310, 1201),
    "generateIdentifier": (2193, 2192, 2190, 0, 2191, 2194),
    # Metacat's own methods, which answer with the codes of those that they call.
    "publish": (1202, 1200, 1210, 1280, 1310, 1201),
    "publishIdentifier": (2193, 4867, 4957, 1060, 3196, 4866),
    "delete": (0, 2900, 2903, 2901, 2902, 2904),
    "archive": (0, 2910, 2913, 2911, 2912, 2914),
    "systemMetadataChanged": (1334, 1331, 1332, 0, 1333, 1330),
    "updateSystemMetadata": (4869, 4867, 4957, 0, 4868, 4866),
    "replicate": (2153, 2152, 2156, 0, 2151, 2150),
    "getReplica": (0, 2182, 2183, 2185, 2181, 2180),
    "query": (2823, 2822, 2820, 2825, 2821, 2824),
    "getQueryEngineDescription": (0, 2813, 2812, 2814, 2811, 2810),
    "listQueryEngines": (0, 2803, 2802, 0, 2801, 2800),
    "view": (2833, 2832, 2830, 2835, 2831, 2834),
    "listViews": (2843, 2842, 2840, 0, 2841, 2844),
    "getPackage": (2873, 2872, 2870, 2875, 2871, 2874),
}
_OTHER: dict[str, dict[str, int]] = {
    "ping": {"InsufficientResources": 2045},
    "get": {"InsufficientResources": 1002},
    "create": {
        "IdentifierNotUnique": 1120,
        "UnsupportedType": 1140,
        "InsufficientResources": 1160,
        "InvalidSystemMetadata": 1180,
    },
    "update": {
        "IdentifierNotUnique": 1220,
        "UnsupportedType": 1240,
        "InsufficientResources": 1260,
        "InvalidSystemMetadata": 1300,
    },
    "updateSystemMetadata": {"InvalidSystemMetadata": 4956},
    "replicate": {"InsufficientResources": 2154, "UnsupportedType": 2155},
    "getReplica": {"InsufficientResources": 2184},
}

DETAIL_CODES: dict[str, dict[str, int]] = {
    method: {name: code for name, code in zip(_COLUMNS, codes, strict=True) if code} | _OTHER.get(method, {})
    for method, codes in _COMMON.items()
}


def detail_code(method: str | None, error_name: str) -> str:
    """The declared code, or 0 where the specification declares none."""
    return str(DETAIL_CODES.get(method or "", {}).get(error_name, 0))
