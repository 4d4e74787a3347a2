"""Taking over another node's objects and log."""
