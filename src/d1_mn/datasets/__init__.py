"""Pure readers and writers: science metadata, resource maps, bags and tables."""
