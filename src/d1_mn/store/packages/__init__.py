"""What resource maps say, and how far the node believes them."""
