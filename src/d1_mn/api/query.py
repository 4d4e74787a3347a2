"""MNQuery."""

from d1_mn.api.routing import DataOneRouter

router = DataOneRouter("MNQuery")
