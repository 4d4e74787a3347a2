"""Science metadata is checked at the door."""

from d1_mn.node.changes import ContentIndex
from d1_mn.settings import Settings


class MetadataValidation(ContentIndex):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
