"""Dealing with the CN (cached lists, notices, refresh and registration), and sending webhooks to watchers."""
