"""Depositing from a browser: drafts, their files, and publishing one as a dataset. No HTTP and no SQL."""
