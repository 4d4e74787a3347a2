"""Uploads that outlive a request: resumed after a cut, and held for their writer until they are published."""
