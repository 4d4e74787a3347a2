"""How work on a dataset fails, other than by a node's refusal."""


class DatasetError(Exception):
    """A failure of work on a dataset, whose message tells the user what is wrong and what to do."""


class InvalidDocument(DatasetError):
    """Science metadata or a resource map that breaks its rules."""
