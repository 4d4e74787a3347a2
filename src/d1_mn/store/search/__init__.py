"""The search index, and searches of the catalog. Only `fulltext` differs much between the databases."""
