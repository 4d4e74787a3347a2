"""Turns what documents say, in all their spellings, into tidy values of bounded size."""
