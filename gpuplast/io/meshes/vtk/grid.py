"""An unstructured grid, as both of VTK's formats deliver it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError


@dataclass
class Grid:
    points: HostArray
    connectivity: HostArray
    offsets: HostArray  # (cells + 1,)
    types: HostArray
    # The arrays of integers that have one component.
    node_tags: dict[str, HostArray]
    cell_tags: dict[str, HostArray]

    def check(self) -> None:
        offsets, nodes = self.offsets, self.connectivity
        sizes = [(len(self.types) + 1, len(offsets))]
        sizes += [(len(self.points), len(tags)) for tags in self.node_tags.values()]
        sizes += [(len(self.types), len(tags)) for tags in self.cell_tags.values()]
        if any(wanted != found for wanted, found in sizes):
            complaint = "its arrays differ in their counts of cells or points"
        elif offsets[0] or offsets[-1] != len(nodes) or (offsets[1:] < offsets[:-1]).any():
            complaint = "its offsets do not fit its connectivity"
        elif len(strays := nodes[(nodes < 0) | (nodes >= len(self.points))]):
            complaint = f"node {strays[0]} is used but not defined"
        else:
            return
        raise InputError(f"{complaint}. Export the mesh again.")


def joined(pieces: Sequence[Grid]) -> Grid:
    if len(pieces) == 1:
        return pieces[0]
    for piece in pieces:
        piece.check()

    def tags(listed: list[dict[str, HostArray]]) -> dict[str, HostArray]:
        if odd := {name for arrays in listed for name in arrays.keys() ^ listed[0].keys()}:
            raise InputError(f"only some of its pieces have the array {min(odd)!r}. Remove it.")
        return {name: np.concatenate([arrays[name] for arrays in listed]) for name in listed[0]}

    firsts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    return Grid(
        np.vstack([piece.points for piece in pieces]),
        np.concatenate([p.connectivity + first for p, first in zip(pieces, firsts, strict=False)]),
        np.cumsum(np.concatenate([[0], *(np.diff(piece.offsets) for piece in pieces)])),
        np.concatenate([piece.types for piece in pieces]),
        tags([piece.node_tags for piece in pieces]),
        tags([piece.cell_tags for piece in pieces]),
    )
