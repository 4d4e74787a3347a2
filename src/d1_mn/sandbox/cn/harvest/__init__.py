"""Taking in what the nodes have changed."""
