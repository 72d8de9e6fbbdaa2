"""Reading the arrays of a checkpoint, of which a rank needs only its own cells."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.analysis.snapshot import BY_REGION
from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.layout import ElementBlock


class StoredArrays:
    """The arrays in an open `numpy.load` of a checkpoint, for a mesh of `cell_count` cells."""

    def __init__(self, archive: Any, cell_count: int) -> None:
        self._archive, self._cell_count = archive, cell_count
        self.names: Collection[str] = frozenset(archive)

    def whole(self, name: str) -> HostArray:
        return np.asarray(self._archive[name])

    def taken(self, name: str, places: HostArray) -> HostArray:
        """Part of an array, along its last axis, without ever holding the whole."""
        order = np.argsort(places)
        rising = places[order]
        with self._archive.zip.open(f"{name}.npy") as member:
            np.lib.format.read_magic(member)
            shape, is_fortran, kind = np.lib.format.read_array_header_1_0(member)
            if is_fortran or rising[-1] >= shape[-1]:
                return self.whole(name).take(places, axis=-1)
            taken = np.empty((*shape[:-1], len(places)), dtype=kind)
            for row in np.ndindex(*shape[:-1]):
                for chunk in chunks(shape[-1], 2**20):
                    content = member.read((chunk.stop - chunk.start) * kind.itemsize)
                    within = slice(*rising.searchsorted([chunk.start, chunk.stop]))
                    values = np.frombuffer(content, kind)
                    taken[row][order[within]] = values[rising[within] - chunk.start]
        return taken

    def cell_places(self, block: ElementBlock) -> tuple[HostArray, HostArray]:
        """For each cell of a block, the stored region that has it, and its place in that."""
        regions, places = self._by_cell[:, block.region.cells[block.order]]
        return regions, places

    @cached_property
    def _by_cell(self) -> HostArray:
        found = np.full((2, self._cell_count), -1)
        for name in self.names:
            if name.startswith(BY_REGION) and (prefix := name.partition("."))[2] == "cells":
                cells = self.whole(name)
                found[0, cells] = int(prefix[0].removeprefix(BY_REGION))
                found[1, cells] = np.arange(len(cells))
        return found
