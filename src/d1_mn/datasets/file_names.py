"""Turns the untrusted names in resource maps and system metadata into safe and unique relative paths."""

import re
import unicodedata
from collections import Counter
from pathlib import PurePosixPath

from d1_mn.protocol.formats import KNOWN_FORMATS

_INVISIBLE = r"\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_UNSAFE = re.compile(rf"[/{_INVISIBLE}]")
# Besides what Windows forbids: BagIt tools disagree on whether % is escaped, and some expand $.
_UNPORTABLE = re.compile(rf'[/\\<>:"|?*%${_INVISIBLE}]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)
_MAX_EXTENSION = 16
# Normalizing text can take time that grows with the square of its length.
_MAX_WANTED = 4096
# Names that clients give a map unasked: those of R's and Python's temporary files, and "resource map" with or without
# an identifier, which may be an earlier version's.
_SAYS_NOTHING = re.compile(
    r"[\da-f-]{36}\.rdf[\da-f]+|file[\da-f]{6,}(\.\w+)?|file[\da-f]*\.rdf\.xml|tmp\w{8}|resource_?map([_.].*)?",
    re.IGNORECASE,
)


def default_name(pid: str, file_name: str | None, format_id: str) -> str:
    """What an object is called when no map gives it a path: one name, without folders."""
    if file_name and (name := re.split(r"[/\\]", file_name)[-1]).strip(". "):
        return name
    known = KNOWN_FORMATS.get(format_id)
    extension = f".{known.extension}" if known and known.extension else ""
    return _UNPORTABLE.sub("_", pid).lstrip(".").removesuffix(extension) + extension


def dataset_name(pid: str, file_name: str | None) -> str:
    """What the folder of a map's members is called."""
    name = default_name(pid, file_name, "")
    if file_name and _SAYS_NOTHING.fullmatch(name):
        # Spelled as the R client expects to find it after unzipping a bag.
        return re.sub(r"\W", "_", pid)
    return re.sub(r"\.(rdf\.xml|rdf|xml)$", "", name).lstrip(".") or "dataset"


class FileNames:
    """Gives out safe and unique paths under one folder.

    `portable` ones also suit Windows and macOS; others only have to suit Linux.
    """

    def __init__(self, *, portable: bool = True) -> None:
        self._portable = portable
        # In bytes. The portable limits leave room for the folder they are unpacked in, and for a prefix and suffix.
        self._max_name, self._max_folder = (150, 500) if portable else (255, 3000)
        self._taken: set[str] = set()
        self._folders: dict[str, str] = {}
        self._clashes: Counter[str] = Counter()

    def claim(self, wanted: str) -> str:
        """Reserve and return a safe path like `wanted` that clashes with no file or folder claimed before."""
        parts = re.split(r"[/\\]" if self._portable else "/", wanted[-_MAX_WANTED:])
        *folders, name = [part for part in parts if part not in ("", ".", "..")] or ["_"]
        parent = ""
        for folder in map(self._cleaned, folders):
            if len((parent + self._fitted(folder)).encode()) > self._max_folder:
                break
            key = self._key(parent + folder)
            if key not in self._folders:
                self._folders[key] = self._unused(parent, folder) + "/"
            parent = self._folders[key]
        return self._unused(parent, self._cleaned(name))

    def _key(self, path: str) -> str:
        return unicodedata.normalize("NFD", path.upper().casefold()) if self._portable else path

    def _cleaned(self, name: str) -> str:
        if not self._portable:
            return _UNSAFE.sub("_", name)
        name = unicodedata.normalize("NFC", _UNPORTABLE.sub("_", name))
        name = name.strip()
        name = name[:-1] + "_" if name.endswith(".") else name or "_"
        return f"_{name}" if _WINDOWS_DEVICE.match(name) else name

    def _fitted(self, name: str, mark: str = "") -> str:
        """Shorten `name` to the length limit, with `mark` inserted before its extension."""
        if not mark and len(name.encode()) <= self._max_name:
            return name
        extension = PurePosixPath(name).suffix
        extension = extension if len(extension) <= _MAX_EXTENSION else ""
        stem, ending = name.removesuffix(extension).encode(), mark + extension
        room = self._max_name - len(ending.encode())
        return (stem.decode() if len(stem) <= room else stem[: room - 1].decode(errors="ignore") + "_") + ending

    def _unused(self, parent: str, name: str) -> str:
        path = parent + self._fitted(name)
        first = self._key(path)
        while self._key(path) in self._taken:
            self._clashes[first] += 1
            path = parent + self._fitted(name, f"-{self._clashes[first] + 1}")
        self._taken.add(self._key(path))
        return path
