"""Searching and indexing, with no SQL. The index itself is `store.search`."""
