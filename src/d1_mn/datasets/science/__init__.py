"""Reads what science metadata says about a dataset, with one module for each standard."""
