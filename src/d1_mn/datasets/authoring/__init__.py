"""Describing a dataset without XML: the form, its checks, proposed columns, and the EML that they become."""
