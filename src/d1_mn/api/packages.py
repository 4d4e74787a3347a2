"""MNPackage."""

from d1_mn.api.routing import DataOneRouter

router = DataOneRouter("MNPackage")
