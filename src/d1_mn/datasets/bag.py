"""What goes where in a dataset's BagIt bag."""

from typing import Literal

from d1_mn import __version__
from d1_mn.datasets.file_names import FileNames
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.dates import Millis, format_date

BAGIT_097 = "application/bagit-097"
BAGIT_1 = "application/bagit-1.0"

Omission = Literal["not-authorized", "not-held-here", "damaged", "members-left-out"]


class Bag:
    """The layout of one bag: names each file in the archive, and builds the manifests that end it.

    In BagIt 0.97 `data/` is flat and the only folder, as DataONE's conformance tester demands.
    """

    def __init__(self, package_type: str, pid: str, name: str) -> None:
        self.folder = FileNames().claim(name)
        self._flat = package_type == BAGIT_097
        self._pid = pid
        self._payload_names, self._sysmeta_names = FileNames(), FileNames()
        self._payload_bytes = 0
        self._manifest: list[str] = []
        self._tag_manifest: list[str] = []
        self._mapping: list[str] = []
        self._omitted: list[str] = []

    def opening(self, sha256: str, sysmeta: bytes) -> tuple[list[tuple[str, bytes]], str]:
        """Begin with the resource map. Returns the first files, and the archive name for the map's bytes."""
        version = "0.97" if self._flat else "1.0"
        declaration = self._tag("bagit.txt", f"BagIt-Version: {version}\nTag-File-Character-Encoding: UTF-8\n".encode())
        folder, name = ("", "oai-ore.txt") if self._flat else ("metadata/", "oai-ore.xml")
        files = [declaration, self._tag(f"{folder}oai-ore.sysmeta.xml", sysmeta)]
        return files, self._tag(folder + name, b"", sha256)[0]

    def member(self, pid: str, wanted_path: str, size: int, sysmeta: bytes) -> tuple[str, tuple[str, bytes]]:
        """Add a member. Returns the archive name for its bytes, and the name and content of its sysmeta file.

        `certify` must follow.
        """
        if self._flat:
            path = self._payload_names.claim(wanted_path.replace("\\", "/").rstrip("/").rpartition("/")[2])
            sysmeta_path = f"sysmeta-{path}.xml"
        else:
            path = self._payload_names.claim(wanted_path)
            sysmeta_path = "metadata/sysmeta/" + self._sysmeta_names.claim(f"{path}.xml")
        self._payload_bytes += size
        self._mapping.append(f"{pid} data/{path}\n")
        return f"{self.folder}/data/{path}", self._tag(sysmeta_path, sysmeta)

    def certify(self, name: str, sha256: str) -> None:
        self._manifest.append(f"{sha256}  {name.removeprefix(self.folder + '/')}\n")

    def omit(self, pid: str, reason: Omission) -> None:
        self._omitted.append(f"{pid} {reason}\n")

    def closing(self, date: Millis) -> list[tuple[str, bytes]]:
        info = [
            f"Bag-Software-Agent: d1-mn {__version__}\n",
            f"Bagging-Date: {format_date(date)[:10]}\n",
            f"External-Identifier: {self._pid}\n",
            f"Payload-Oxum: {self._payload_bytes}.{len(self._manifest)}\n",
        ]
        lists = {"bag-info.txt": info, "manifest-sha256.txt": self._manifest, "pid-mapping.txt": self._mapping}
        if self._omitted:
            lists["omitted.txt"] = self._omitted
        files = [self._tag(name, "".join(lines).encode()) for name, lines in lists.items()]
        if not self._manifest:
            files.append((f"{self.folder}/data/", b""))
        return [*files, (f"{self.folder}/tagmanifest-sha256.txt", "".join(self._tag_manifest).encode())]

    def _tag(self, path: str, content: bytes, sha256: str | None = None) -> tuple[str, bytes]:
        self._tag_manifest.append(f"{sha256 or checksum_of(content, 'SHA-256').value}  {path}\n")
        return f"{self.folder}/{path}", content
