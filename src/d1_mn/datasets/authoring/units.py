"""EML's standard units, and what people type for them."""

from functools import cache

from lxml import etree

from d1_mn.datasets.validation.schemas import shipped

# Only symbols that mean one thing.
_SYMBOLS = {
    "m": "meter",
    "cm": "centimeter",
    "mm": "millimeter",
    "km": "kilometer",
    "kg": "kilogram",
    "mg": "milligram",
    "ha": "hectare",
    "%": "percent",
    "°C": "celsius",
    "degC": "celsius",
    "°F": "fahrenheit",
    "m/s": "meterPerSecond",
    "mg/L": "milligramPerLiter",
    "mg/l": "milligramPerLiter",
    "hPa": "hectopascal",
}


@cache
def standard_units() -> dict[str, str]:
    """The names in EML 2.2.0's dictionary, by their lower case."""
    schema = etree.parse(shipped("emlvp/schemas/EML2.2.0/xsd/eml-unitTypeDefinitions.xsd"))
    return {name.lower(): name for one in schema.iter("{*}enumeration") if (name := one.get("value"))}


def standard_unit(typed: str) -> str | None:
    return _SYMBOLS.get(typed) or standard_units().get(typed.lower())
