"""How a dataset is cited, in each format."""
