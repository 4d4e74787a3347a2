"""Async client for the CN and Member Node APIs. All outgoing HTTP is here."""
