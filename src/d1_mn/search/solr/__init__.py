"""Solr's syntax and replies."""
