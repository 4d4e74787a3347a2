"""Replicas: taking orders, pulling copies, and serving them to peers."""
