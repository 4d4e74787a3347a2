"""Resource maps go into the catalog."""

from d1_mn.node.changes import ContentIndex
from d1_mn.settings import Settings


class PackageIndex(ContentIndex):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
