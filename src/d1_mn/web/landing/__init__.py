"""The landing page of a dataset or a file."""
