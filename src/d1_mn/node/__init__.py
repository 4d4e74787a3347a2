"""The rules of a Member Node, free of HTTP and SQL."""
