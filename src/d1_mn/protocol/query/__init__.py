"""Only for catalog migration 0003, which imports from here and can never be edited."""
