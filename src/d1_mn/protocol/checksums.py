"""The checksum algorithms, under their Library of Congress labels."""

import hashlib
from dataclasses import dataclass
from typing import Protocol

from d1_mn.protocol.errors import DataOneError, InvalidRequest, excerpt

ALGORITHMS = ("MD5", "SHA-1", "SHA-256", "SHA-384", "SHA-512")
FIXITY_ALGORITHM = "SHA-256"


class Hasher(Protocol):
    def update(self, data: bytes, /) -> None: ...
    def hexdigest(self) -> str: ...


def _bare(name: str) -> str:
    return name.strip().replace("-", "").lower()


_LABELS = {_bare(label): label for label in ALGORITHMS}


def algorithm_label(name: str, error: type[DataOneError] = InvalidRequest) -> str:
    """The standard label for `name`, whatever its case and hyphen."""
    try:
        return _LABELS[_bare(name)]
    except KeyError:
        raise error(f"unknown checksum algorithm {excerpt(name)}; use one of {', '.join(ALGORITHMS)}") from None


def new_hasher(algorithm: str) -> Hasher:
    return hashlib.new(_bare(algorithm_label(algorithm)), usedforsecurity=False)


@dataclass(frozen=True, slots=True)
class Checksum:
    """An algorithm and a digest, kept as they were spelled because the CN compares letter for letter."""

    algorithm: str
    value: str

    def matches(self, other: "Checksum") -> bool:
        return _bare(self.algorithm) == _bare(other.algorithm) and self.value.lower() == other.value.lower()

    def __str__(self) -> str:
        return f"{self.algorithm} {self.value}"


def checksum_of(data: bytes, algorithm: str) -> Checksum:
    hasher = new_hasher(algorithm)
    hasher.update(data)
    return Checksum(algorithm, hasher.hexdigest())
