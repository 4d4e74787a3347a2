"""The catalog and the object bytes. All SQL is here."""
