"""Checking that an interruption has left no file of a folder damaged."""

import csv
import json
import zipfile

from gpuplast.io.results.pieces import read_fields
from gpuplast.io.results.vtu import read_pvd

_END_OF_PNG = b"IEND\xaeB`\x82"


def assert_no_file_is_damaged(folder):
    """Each file that a user sees can be read to its end, and so can each that it refers to."""
    for path in folder.glob("[!.]*"):
        content = path.read_bytes()
        if path.suffix == ".csv":
            header, *rows = csv.reader(content.decode().splitlines())
            assert content.endswith(b"\n")
            assert [len(row) for row in rows] == [len(header)] * len(rows)
            if path.name == "history.csv":
                assert [int(row[0]) for row in rows] == list(range(1, len(rows) + 1))
        elif path.suffix == ".json":
            assert "status" in json.loads(content)
        elif path.suffix == ".png":
            assert content.endswith(_END_OF_PNG)
        elif path.suffix == ".pvd":
            _assert_exist(folder, read_pvd(path))
        elif path.suffix == ".npz":
            _assert_checkpoint_is_whole(path)
        else:
            assert content.endswith(b"</VTKFile>\n"), path.name
            if path.name.startswith("fields") and len(path.suffixes) == 1:  # not one rank's piece
                assert "displacement" in read_fields(path)[1]


def _assert_checkpoint_is_whole(path):
    with zipfile.ZipFile(path) as archive:
        assert archive.testzip() is None
        text = archive.read("header.npy").partition(b"\n")[2]
    _assert_exist(path.parent, json.loads(text)["run"]["fields"])


def _assert_exist(folder, names):
    assert [name for name in names if not (folder / name).exists()] == []
