"""How work on a dataset fails, other than by a node's refusal."""


class DatasetError(Exception):
    """The message says what is wrong and what to do."""


class InvalidDocument(DatasetError):
    """Science metadata or a resource map that breaks its rules."""
