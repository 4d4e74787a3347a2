"""DataONE's types, errors, identifiers, dates and XML. Pure: no I/O but reading its own schemas."""
