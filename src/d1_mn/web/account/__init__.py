"""Signing in and out, and the pages of someone who has signed in."""
