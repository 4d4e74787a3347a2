"""The client commands, run in this process to save a second's start-up each, and folders to give them."""

import io
import json
import os
import sys
import uuid
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

from d1_mn.cli.main import main
from tests.support import documents
from tests.support.node import environment


class Toolkit:
    """`connection` is the flags that every command gets."""

    def __init__(self, *connection):
        self.connection = connection
        self.out = self.err = ""

    def run(self, command, *arguments):
        """The exit status, or the message that stands for one."""
        out, err = io.StringIO(), io.StringIO()
        with (
            mock.patch.object(sys, "argv", ["d1-mn", command, *map(str, (*self.connection, *arguments))]),
            mock.patch.dict(os.environ, environment(), clear=True),
            redirect_stdout(out),
            redirect_stderr(err),
        ):
            try:
                main()
            except SystemExit as ended:
                status = ended.code
        self.out, self.err = out.getvalue(), err.getvalue()
        return status

    def text(self, *arguments):
        assert (status := self.run(*arguments)) == 0, (status, self.err)
        return self.out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def put(self, *arguments):
        (result,) = self.json("put", *arguments)
        return result | {"members": {member["path"]: member for member in result["members"]}}

    def failure(self, *arguments):
        message = self.run(*arguments)
        assert isinstance(message, str), (message, self.err)
        assert "unexpected" not in message, message
        return message


def write_folder(folder, files):
    for path, content in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder


def read_folder(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def awkward_files():
    return {
        "metadata.xml": documents.eml("Température des rivières"),
        "field notes/día 1/señal & ruido.txt": "¿Qué?\n".encode(),
        "field notes/empty.dat": b"",
        "tables/Messwerte Süd.csv": "Ort;Höhe\r\nMünchen;519,5\r\n".encode("cp1252"),
        "tables/100% #1?.csv": b"a,b\n",
        "raw/scan.bin": uuid.uuid4().bytes * 40_000,
    }
