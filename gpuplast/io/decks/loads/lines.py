"""The data lines of *CLOAD, *DLOAD and *DSLOAD: which load each gives, and where."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import log
from gpuplast.io.decks.audit import number
from gpuplast.io.decks.constraints.cyclic import Sector
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.origins import line_numbers
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh.facets import FACET_KEY
from gpuplast.model.rules import FormerRule

ON_FACES = ("P", "TRVEC")
ON_MASS = ("GRAV", "CENTRIF")
_LABEL = re.compile(r"(P|TRVEC)([1-6]?)|GRAV|CENTRIF|B[XYZ]")
_SAME = 1e-5  # an angle, or a share of the body's size: what six digits in a deck leave open


class Kind(NamedTuple):
    """Loads of one kind on one place replace each other from step to step."""

    name: str  # CLOAD, P, TRVEC, GRAV, B or CENTRIF
    direction: tuple[float, ...] = ()
    origin: tuple[float, ...] = ()
    keyword: str = ""  # where that too keeps them apart


class Given(NamedTuple):
    """Magnitudes by place. A place is a degree of freedom, a facet, or a cell within a set."""

    kind: Kind
    keys: HostArray
    values: HostArray
    lines: HostArray  # the data line of each


class LoadLines:
    """Reads the load keywords of one deck.

    CalculiX keeps GRAV and CENTRIF by the name of their set, so that those on two sets add up. The
    key of a cell is therefore its number plus a multiple of the cell count, one for each set.
    """

    def __init__(
        self, numbering: Numbering, freedoms: Freedoms, densities: HostArray, dialect: str,
        sectors: Sequence[Sector],
    ) -> None:  # fmt: skip
        self._sectors = sectors
        self._numbering, self._freedoms, self._densities = numbering, freedoms, densities
        self._mesh, self._dialect = numbering.mesh, dialect
        self._is_former = FormerRule.DECK_LOADS in numbering.former_rules
        self._set_numbers: dict[str, int] = {}
        self._kinds: dict[Kind, Kind] = {}  # from each as it was written to the first like it
        self._alike: dict[tuple[str, str], tuple[list[Kind], HostArray]] = {}
        self._origins: dict[tuple[str, Kind], float] = {}  # along each axis, by set
        self._not_axial: set[str] = set()  # the kinds that have drawn a warning

    def read(self, keyword: Keyword) -> Iterator[Given]:
        if keyword.name == "CLOAD":
            yield self._concentrated(keyword)
            return
        lines = defaultdict(list)
        for row in keyword.placed_rows():
            lines[self._kind(keyword, row)].append((row[0], number(keyword, row, 2), row))
        for (kind, face), listed in lines.items():
            words, values, rows = zip(*listed, strict=True)
            if kind.name not in ON_FACES:
                places, keys = self._cells(keyword, kind, words)
            elif face:
                places, keys = self._numbering.faces(keyword, words, face)
            else:
                places, keys = self._numbering.surfaces(keyword, words)
            keys = keys @ FACET_KEY if kind.name in ON_FACES else keys
            yield Given(kind, keys, np.array(values)[places], line_numbers(rows)[places])

    def _concentrated(self, keyword: Keyword) -> Given:
        rows = list(keyword.placed_rows())
        table = [[number(keyword, row, 1, None), number(keyword, row, 2)] for row in rows]
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in rows])
        directions, values = np.reshape(table, (-1, 2))[places].T
        keys = nodes * DIRECTIONS + directions.clip(1, 6).astype(int) - 1
        acts = self._freedoms.rows_of(keys) >= 0
        if (is_lost := ~np.isin(directions, range(1, 7)) | (~acts & (values != 0))).any():
            raise keyword.error_in(
                rows[places[is_lost].min()],
                "a load on a node of no element, or in a direction that solids lack, would be lost",
                "Remove it.",
            )
        lines = line_numbers(rows)[places[acts]]
        return Given(Kind("CLOAD", keyword="CLOAD"), keys[acts], values[acts], lines)

    def _cells(
        self, keyword: Keyword, kind: Kind, words: Sequence[str]
    ) -> tuple[HostArray, HostArray]:
        """Places in `words`, and keys of cells. No word at all stands for the whole model."""
        named = np.flatnonzero([bool(word) for word in words])
        places, cells = self._numbering.cells(keyword, [word for word in words if word])
        places, needs_mass = named[places], kind.name in ON_MASS
        lacks_mass = needs_mass and bool(np.isnan(self._densities[cells]).any())
        if len(named) < len(words):
            whole = np.flatnonzero(~(np.isnan(self._densities) & needs_mass))
            unnamed = np.setdiff1d(np.arange(len(words)), named)
            places = np.append(places, np.repeat(unnamed, len(whole)))
            cells = np.append(cells, np.tile(whole, len(unnamed)))
            lacks_mass = lacks_mass or not len(whole)
        if lacks_mass:
            raise keyword.error(f"{kind.name} acts on a material with no *DENSITY", "Add it.")
        if needs_mass and self._dialect == "calculix" and not self._is_former:
            sets = np.array([self._set_number(word) for word in words])
            cells = cells + self._mesh.cell_count * sets[places]
        return places, cells

    def _set_number(self, word: str) -> int:
        """Elements that are named by their own numbers all count as set 0."""
        if word.isdecimal():
            return 0
        return self._set_numbers.setdefault(word.upper(), 1 + len(self._set_numbers))

    def _kind(self, keyword: Keyword, row: list[str]) -> tuple[Kind, int]:
        """The kind of load on a line, and the number of the face if it names one."""
        label = row[1].upper() if len(row) > 1 else ""
        if not (match := _LABEL.fullmatch(label)):
            known = "P, TRVEC, GRAV, CENTRIF, BX, BY and BZ are."
            raise keyword.error_in(row, f"the load {label[:30]!r} is not supported", known)
        name, face = match[1] or label, int(match[2] or 0)
        apart = keyword.name if self._dialect == "abaqus" else ""
        if name == "P":
            return Kind(name, keyword=apart), face
        given = np.array([number(keyword, row, k) for k in range(3, 9)])
        origin, direction = (given[:3], given[3:]) if name == "CENTRIF" else (given[:0], given[:3])
        if name.startswith("B"):
            name, direction = "B", np.eye(3)["XYZ".index(label[1])]
        if not direction.any() or (name != "CENTRIF" and direction[self._mesh.dimension :].any()):
            complaint = f"{label} needs a direction in the model's space"
            raise keyword.error_in(row, complaint, "Correct it.")
        unit = tuple((direction / np.linalg.norm(direction)).round(12).tolist())
        kind = Kind(name, unit, tuple(origin.tolist()), apart)
        if name in ON_MASS and self._freedoms.is_axisymmetric and number(keyword, row, 2):
            self._warn_unless_axial(keyword, row, kind)
        if name not in ON_FACES and self._sectors and number(keyword, row, 2):
            self._warn_unless_cyclic(keyword, row, kind)
        if name in ON_MASS and not self._is_former:
            if kind not in self._kinds:
                self._kinds[kind] = self._first_like(kind)
            kind = self._kinds[kind]
            if name == "CENTRIF" and self._dialect == "calculix":
                self._warn_of_moved_origin(keyword, row[0], kind, origin)
        return kind, face

    def _warn_unless_axial(self, keyword: Keyword, row: list[str], kind: Kind) -> None:
        """Weight and spin are alike all round a ring only if they follow its axis."""
        offset = np.abs(kind.origin[::2]).max(initial=0) / self._mesh.diagonal
        is_axial = max(offset, *np.abs(kind.direction[::2])) <= _SAME
        if not is_axial:
            complaint = (
                f"this {kind.name} does not follow the y axis, which is that of CAX elements. Its "
                "force in the plane is applied all round the ring, which is another load"
            )
            remedy = "Give it the y axis, or model the body in 3D."
            self._warn_once_of_axis(keyword, row, kind, complaint, remedy)

    def _warn_unless_cyclic(self, keyword: Keyword, row: list[str], kind: Kind) -> None:
        """Weight and spin are alike in all sectors only if they follow the axis of those."""
        for sector in self._sectors:
            offset = np.subtract(kind.origin or sector.origin, sector.origin) / self._mesh.diagonal
            if np.abs(np.cross([kind.direction, offset], sector.axis)).max() <= _SAME:
                return
        complaint = (
            f"this {row[1].upper()} does not follow the axis of the *CYCLIC SYMMETRY MODEL. "
            "It is turned with each sector, which is another load"
        )
        remedy = "Give it that axis, or model all sectors."
        self._warn_once_of_axis(keyword, row, kind, complaint, remedy)

    def _warn_once_of_axis(
        self, keyword: Keyword, row: list[str], kind: Kind, complaint: str, remedy: str
    ) -> None:
        """Warn of a body load that is off its axis, once for each kind of load."""
        if kind.name not in self._not_axial:
            self._not_axial.add(kind.name)
            log.warning("%s", keyword.error_in(row, complaint, remedy))

    def _warn_of_moved_origin(
        self, keyword: Keyword, word: str, kind: Kind, origin: HostArray
    ) -> None:
        """ccx 2.20 knows an axis again only by the same point, or by one that lies before it."""
        ahead = float(origin @ kind.direction)
        if ahead - self._origins.get((word.upper(), kind), ahead) > _SAME * self._mesh.diagonal:
            complaint = (
                f"the axis of CENTRIF on {word[:80]!r} was given by another point before. In a "
                "later step this load replaces that one, where ccx 2.20 would add the two"
            )
            log.warning("%s", keyword.error(complaint, "Give both the same point."))
        self._origins[word.upper(), kind] = ahead

    def _first_like(self, kind: Kind) -> Kind:
        """The first GRAV with the same direction, or the first CENTRIF with the same axis."""
        direction = marks = np.array(kind.direction)
        if kind.name == "CENTRIF":  # any point of the axis will do
            across = np.eye(3) - np.outer(direction, direction)
            first_node = np.pad(self._mesh.points[0], (0, 3 - self._mesh.dimension))
            offset = across @ (np.array(kind.origin) - first_node)
            marks = np.append(direction, offset / self._mesh.diagonal)
        family = kind.name, kind.keyword
        kinds, known = self._alike.get(family, ([], np.empty((0, len(marks)))))
        if len(same := np.flatnonzero(np.abs(known - marks).max(axis=1) <= _SAME)):
            return kinds[int(same[0])]
        kinds.append(kind)
        self._alike[family] = kinds, np.vstack([known, marks])
        return kind
