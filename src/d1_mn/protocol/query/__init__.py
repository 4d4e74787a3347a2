"""Re-exports METADATA_FORMATS for catalog migration 0003, which imports it from here and can never be edited."""
