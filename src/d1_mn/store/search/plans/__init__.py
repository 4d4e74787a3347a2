"""The statements that answer one search: its page, its totals and its facets."""
