"""VTU files: in ASCII, Base64 or raw bytes, inline or appended, and compressed or not."""

import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, located
from gpuplast.io.meshes.vtk.grid import Grid, joined
from gpuplast.io.text import as_stored, decoded, parsed_numbers, with_plain_line_ends
from gpuplast.memory import require_host_memory

_TYPES = {
    f"{name}{8 * size}": f"{name[0].lower()}{size}"
    for name, sizes in (("Int", (1, 2, 4, 8)), ("UInt", (1, 2, 4, 8)), ("Float", (4, 8)))
    for size in sizes
}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"(<AppendedData[^<>]*)>\s*_")


def read_xml(path: Path, data: bytes) -> Grid:
    with located(path):
        file = _File(path, data)
        pieces = list(filter(None, map(file.piece, file.root.iterfind("UnstructuredGrid/Piece"))))
        if not pieces:
            raise _malformed("it has no piece with points")
        return joined(pieces)


def _malformed(complaint: str) -> InputError:
    return InputError(f"{complaint}, so it is truncated or malformed. Export the mesh again.")


def _count(element: Element, key: str, default: str = "") -> int:
    if not re.fullmatch(r"[0-9]{1,15}", text := element.get(key, default).strip()):
        raise _malformed(f"a {element.tag} has no count in {key}")
    return int(text)


class _File:
    def __init__(self, path: Path, data: bytes) -> None:
        self._appended = memoryview(b"")
        if opening := _APPENDED.search(data):
            end = data.rfind(b"</AppendedData", opening.end())
            if end < 0:
                raise _malformed("it ends inside AppendedData")
            self._appended = memoryview(data)[opening.end() : end]
            data = data[: opening.end(1)] + b"/></VTKFile>"
        if b"<!ENTITY" in data:
            raise InputError("XML entities are not supported. Export the mesh again.")
        try:
            self.root = root = ElementTree.fromstring(
                decoded(with_plain_line_ends(data), path).lstrip()
            )
        except (ElementTree.ParseError, ValueError) as error:
            raise _malformed(f"it is not valid XML ({error})") from None
        if root.get("type") != "UnstructuredGrid":
            raise InputError(
                f"it holds a {root.get('type', root.tag)}. Save it as an UnstructuredGrid, with "
                "the filter Append Datasets."
            )
        self._order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(
            self._order + ("u8" if root.get("header_type") == "UInt64" else "u4")
        )
        self._compressor = root.get("compressor")
        self._is_raw = root.find("AppendedData[@encoding='base64']") is None
        starts = sorted({_count(e, "offset") for e in root.iterfind(".//*[@format='appended']")})
        self._ends = dict(pairwise([*starts, len(self._appended)]))

    def piece(self, piece: Element) -> Grid | None:
        node_count, cell_count = _count(piece, "NumberOfPoints"), _count(piece, "NumberOfCells")
        if not node_count and not cell_count:
            return None

        def array(place: str) -> Element:
            if (found := piece.find(place)) is None:
                raise _malformed(f"a piece has no {place}")
            return found

        def of_cells(name: str, count: int) -> HostArray:
            return self._integers(array(f"Cells/DataArray[@Name='{name}']"), count)

        width = _count(array("Points/DataArray"), "NumberOfComponents", "3")
        if width not in (2, 3):
            raise _malformed(f"its points have {width} coordinates")
        points = self._values(array("Points/DataArray"), width * node_count)
        offsets = np.append(0, of_cells("offsets", cell_count))
        return Grid(
            points.reshape(-1, width).astype(float),
            of_cells("connectivity", int(offsets[-1])),
            offsets,
            of_cells("types", cell_count),
            self._tags(piece, "PointData", node_count),
            self._tags(piece, "CellData", cell_count),
        )

    def _tags(self, piece: Element, section: str, count: int) -> dict[str, HostArray]:
        return {
            array.get("Name", ""): self._integers(array, count)
            for array in piece.iterfind(f"{section}/DataArray")
            if "Int" in array.get("type", "") and _count(array, "NumberOfComponents", "1") == 1
        }

    def _integers(self, array: Element, count: int) -> HostArray:
        values = self._values(array, count)
        if (
            values.dtype.kind == "f"
            and not ((abs(values) < 2**53) & (values == values.round())).all()
        ):
            raise _malformed(f"its {array.get('Name')} are not whole numbers")
        return values.astype(np.int64)

    def _values(self, array: Element, count: int) -> HostArray:
        name, form = array.get("Name", "points"), array.get("format", "ascii")
        if array.get("type") not in _TYPES:
            raise _malformed(f"the array {name!r} has the type {array.get('type')!r}")
        dtype = np.dtype(self._order + _TYPES[array.attrib["type"]])
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        values: HostArray | None
        if form == "ascii":
            values = parsed_numbers(text, float if dtype.kind == "f" else np.int64)
            values = values if values is None else as_stored(values, dtype)
        else:
            stored: bytes | memoryview = text
            if form == "appended":
                start = _count(array, "offset")
                stored = self._appended[start : self._ends[start]]
            try:
                is_raw = form == "appended" and self._is_raw
                content = self._content(
                    stored if is_raw else _unpacked(stored), count * dtype.itemsize
                )
                values = np.frombuffer(content, dtype)
            except InputError:
                raise
            except (ValueError, EOFError, zlib.error, lzma.LZMAError):
                values = None
        if values is None or len(values) != count:
            raise _malformed(f"the array {name!r} does not hold {count:,} numbers")
        return values

    def _content(self, stored: bytes | memoryview, size: int) -> bytes | memoryview:
        """An array's `size` bytes follow their count, or a table of compressed blocks."""
        word = self._header.itemsize
        (first,) = np.frombuffer(stored, self._header, 1).tolist()
        if not self._compressor:
            return stored[word : word + first]
        if self._compressor not in _DECOMPRESSORS:
            raise InputError(
                f"it is compressed with {self._compressor}, which is not supported. Save it with "
                "ZLib, LZMA or no compressor."
            )
        _, usual, last, *lengths = np.frombuffer(
            stored, self._header, min(3 + first, len(stored))
        ).tolist()
        if first and usual * (first - 1) + (last or usual) != size:
            return b""
        require_host_memory(4 * size, "Unpacking an array of the mesh")
        blocks, start = [], word * (3 + first)
        for length in lengths:
            blocks.append(
                _DECOMPRESSORS[self._compressor]().decompress(
                    stored[start : start + length], max(min(usual, size), 1)
                )
            )
            start += length
        return b"".join(blocks)


def _unpacked(text: bytes | memoryview) -> bytes:
    """Decode Base64 in which a header may be encoded by itself, and so end in padding."""
    return b"".join(map(binascii.a2b_base64, re.findall(rb"[^=]+=*", text)))
