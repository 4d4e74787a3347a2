"""Checking stored bytes and records, and repairing what is damaged."""
