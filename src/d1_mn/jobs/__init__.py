"""The job runner and the background loops."""
