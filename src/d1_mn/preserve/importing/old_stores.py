"""Where GMN and Metacat keep an object's file. In both, its PID alone leads to it."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import yaml

from d1_mn.preserve.reporting import PreservationError
from d1_mn.protocol.checksums import checksum_of, new_hasher
from d1_mn.protocol.errors import DataOneError, InvalidRequest
from d1_mn.store.blobs.linking import absence_explained

# Gives the path of a PID's file, which need not exist. It blocks.
FileOf = Callable[[str], Path]

_GMN_LABEL, _HASHSTORE_LABEL = "gmn_object_store.json", "hashstore.yaml"


def recognise(root: Path) -> tuple[str, FileOf]:
    """The kind of store in a folder, and the way to its files."""
    if not root.is_dir():
        raise PreservationError(f"{root} is not a folder; --link takes the root of a GMN object store or a HashStore")
    if (root / _HASHSTORE_LABEL).is_file():
        return "a HashStore", _HashStore(root).file_of
    if (root / _GMN_LABEL).is_file() or any(root.glob("[0-9a-f][0-9a-f]/[0-9a-f][0-9a-f]/" + "[0-9a-f]" * 40)):
        return "a GMN object store", partial(_in_gmn, root)
    inner = next((path.parent for label in (_HASHSTORE_LABEL, _GMN_LABEL) for path in root.glob(f"*/{label}")), None)
    advice = f"did you mean {inner}?" if inner else "Metacat has a HashStore only from version 3.1"
    raise PreservationError(f"{root} has neither GMN's {_GMN_LABEL} nor Metacat's {_HASHSTORE_LABEL}; {advice}")


def _in_gmn(root: Path, pid: str) -> Path:
    name = hashlib.sha1(pid.encode(), usedforsecurity=False).hexdigest()
    return root / name[:2] / name[2:4] / name


class _HashStore:
    def __init__(self, root: Path) -> None:
        self._root = root
        try:
            layout = yaml.safe_load((root / _HASHSTORE_LABEL).read_bytes())
            if not isinstance(layout, dict):
                raise ValueError("it has no settings, such as store_depth")
            self._depth, self._width = int(layout["store_depth"]), int(layout["store_width"])
            self._algorithm = str(layout["store_algorithm"])
            length = len(new_hasher(self._algorithm).hexdigest())
            if min(self._depth, self._width) < 1 or self._depth * self._width >= length:
                raise ValueError("store_depth and store_width do not fit store_algorithm")
        except KeyError as missing:
            raise PreservationError(f"{root / _HASHSTORE_LABEL} lacks {missing}") from None
        except (yaml.YAMLError, TypeError, ValueError, DataOneError) as fault:
            raise PreservationError(f"{root / _HASHSTORE_LABEL} does not describe a HashStore: {fault}") from None
        self._content_id = re.compile(rf"[0-9a-f]{{{length}}}")

    def _sharded(self, folder: str, digest: str) -> Path:
        cuts = range(0, self._depth * self._width, self._width)
        return self._root.joinpath(folder, *(digest[cut : cut + self._width] for cut in cuts), digest[cuts.stop :])

    def file_of(self, pid: str) -> Path:
        reference = self._sharded("refs/pids", checksum_of(pid.encode(), self._algorithm).value)
        with absence_explained(reference), reference.open("rb") as file:
            content_id = file.read(256).decode(errors="replace").strip()
        if not self._content_id.fullmatch(content_id):
            raise InvalidRequest(f"{reference} should hold the {self._algorithm} of its bytes, and does not")
        return self._sharded("objects", content_id)
