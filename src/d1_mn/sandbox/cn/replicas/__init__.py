"""Placing, ordering and auditing replicas."""
