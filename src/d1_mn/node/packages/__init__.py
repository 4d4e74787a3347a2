"""Packages: indexing resource maps, and serving them as bags."""
