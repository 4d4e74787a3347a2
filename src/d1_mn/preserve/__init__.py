"""Audit, repair, backup, restore and import."""
