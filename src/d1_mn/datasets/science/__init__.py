"""Reads what science metadata says about a dataset."""
