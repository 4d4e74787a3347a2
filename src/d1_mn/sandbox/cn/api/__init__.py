"""The routes of the CN's API."""
