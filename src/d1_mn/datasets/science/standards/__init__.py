"""One reader for each standard of science metadata."""
