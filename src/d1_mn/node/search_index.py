"""Science metadata goes into the search index."""

from d1_mn.node.changes import ContentIndex
from d1_mn.settings import Settings


class SearchIndex(ContentIndex):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
