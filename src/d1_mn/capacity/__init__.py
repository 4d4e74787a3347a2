"""Sharing a worker among its callers: turns at what is scarce, and long computing kept off the event loop."""
