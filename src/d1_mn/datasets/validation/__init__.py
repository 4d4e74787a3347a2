"""Validation of science metadata."""
