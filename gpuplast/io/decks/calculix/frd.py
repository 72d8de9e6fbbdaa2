"""The .frd file: a mesh, and then a frame of nodal values for each increment."""

from collections.abc import Container, Iterator, Sequence
from datetime import datetime

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.decks.calculix.surfaces import contact_values
from gpuplast.io.decks.calculix.values import Values, lines, unique_labels
from gpuplast.io.orders import UPRIGHTS_FIRST
from gpuplast.mesh import Mesh
from gpuplast.version import __version__

END = b" 9999\n"
_TENSOR = {"XX": (1, 1), "YY": (2, 2), "ZZ": (3, 3), "XY": (1, 2), "YZ": (2, 3), "ZX": (3, 1)}
BLOCKS = {
    "U": ("DISP", "D"), "S": ("STRESS", "S"), "E": ("TOSTRAIN", "E"), "ME": ("MESTRAIN", "ME"),
    "RF": ("FORC", "F"), "PEEQ": ("PE", "PE"),
}  # fmt: skip
"""By variable: the name of its block, and the start of its components' names."""
OF_CONTACT = ("CDIS", "CSTR")
"""Either gives the whole block CONTACT."""
_CONTACT = ("COPEN", "CSLIP1", "CSLIP2", "CPRESS", "CSHEAR1", "CSHEAR2")
_CODES = {
    "hex8": 1, "wedge6": 2, "tet4": 3, "hex20": 4, "wedge15": 5, "tet10": 6, "tri3": 7, "tri6": 8,
    "quad4": 9, "quad8": 10,
}  # fmt: skip
_MONTHS = "january february march april may june july august september october november december"


class Frames:
    def __init__(self, mesh: Mesh) -> None:
        if others := mesh.cell_counts.keys() - _CODES.keys():
            raise InputError(f"a .frd file cannot hold {min(others)} cells. Use gpuplast run.")
        self._mesh, self._frames, self._blocks = mesh, 0, 0
        self._labels = unique_labels(mesh.node_labels)
        self._order = np.argsort(self._labels)

    def head(
        self, title: str, material_names: Sequence[str], materials: HostArray
    ) -> Iterator[str]:
        mesh, now = self._mesh, datetime.now()
        records = [
            title[:66],
            f"DATE              {now.day:02}.{_MONTHS.split()[now.month - 1]}.{now.year}",
            f"TIME              {now:%H:%M:%S}",
            "PGM               CalculiX",
            f"VERSION           Version 2.20, as gpuplast {__version__} stands in for it",
            *(f"MAT{k:5}{name[:58]}" for k, name in enumerate(material_names, start=1)),
        ]
        yield "    1C\n" + "".join(f"    1U{record}\n" for record in records if record)
        yield f"    2C{mesh.node_count:30}{1:38}\n"
        yield from self._rows(np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))))
        yield f"    3C{mesh.cell_count:30}{1:38}\n"
        labels = unique_labels(mesh.cell_labels)
        for first, block in mesh.numbered_blocks():
            count, cells = block.type.node_count, slice(first, first + len(block))
            pattern = f" -1%10d{_CODES[block.type.name]:5}    0%5d\n"
            pattern += "".join(
                " -2" + "%10d" * min(count - k, 10) + "\n" for k in range(0, count, 10)
            )
            nodes = self._labels[block.nodes[:, UPRIGHTS_FIRST.get(block.type.name, slice(None))]]
            yield from lines(pattern, labels[cells], 1 + materials[cells], nodes)
        yield " -3\n"

    def frame(
        self, values: Values, variables: Container[str], time: float, step: int, increment: int
    ) -> Iterator[str]:
        self._frames += 1
        for variable, (name, prefix) in BLOCKS.items():
            if variable in variables:
                nodal = values.at_nodes(variable)
                components = _components(prefix, nodal.shape[1])
                yield from self._block(name, components, nodal, time, step, increment)
        if any(variable in variables for variable in OF_CONTACT) and values.slaves:
            places = zip(_CONTACT, _TENSOR.values(), strict=True)
            components = [_component(name, 4, *place) + "\n" for name, place in places]
            nodal = contact_values(values.slaves.values(), self._mesh.node_count)
            yield from self._block("CONTACT", components, nodal, time, step, increment)

    def _block(
        self, name: str, components: list[str], nodal: HostArray, time: float, step: int,
        increment: int,
    ) -> Iterator[str]:  # fmt: skip
        self._blocks += 1
        yield (
            f"    1PSTEP{self._blocks:26}{increment:12}{step:12}\n"
            "  "
            f"100CL{100 + self._frames:5}{_time(time)}{len(nodal):12}"
            f"{0:22}{self._frames:5}{1:12}\n"
            f" -4  {name:8}{len(components):5}    1\n" + "".join(components)
        )
        yield from self._rows(nodal)

    def _rows(self, values: HostArray) -> Iterator[str]:
        pattern = " -1%10d" + "%12.5E" * values.shape[1] + "\n"
        yield from lines(pattern, self._labels[self._order], values[self._order])
        yield " -3\n"


def _time(time: float) -> str:
    """A frame's time with all the digits that fit, since readers tell frames apart by it."""
    return f"{time:12.{10 - len(str(int(time)))}f}" if 1e-2 <= time < 1e9 else f"{time:12.5E}"


def _component(name: str, *codes: int) -> str:
    return f" -5  {name:8}    1" + "".join(f"{code:5}" for code in codes)


def _components(prefix: str, count: int) -> list[str]:
    if count == 3:
        return [
            *(_component(f"{prefix}{k}", 2, k, 0) + "\n" for k in (1, 2, 3)),
            _component("ALL", 2, 0, 0, 1) + "ALL\n",
        ]
    if count == 6:
        return [_component(prefix + name, 4, *place) + "\n" for name, place in _TENSOR.items()]
    return [_component(prefix, 1, 0, 0) + "\n"]
