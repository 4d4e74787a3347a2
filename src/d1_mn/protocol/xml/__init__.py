"""DataONE's types to and from XML."""
