"""Decks and cases in which one count grows, to show that time and memory only keep pace with it.

    python -m tests.generators.growth KIND COUNT [COUNT ...] [--side N] [--ccx | --write FILE]

prints the CPU seconds and the peak memory of a run for each count. To add a kind, write a function
that returns the text of its input, and mark it `@deck_kind` or `@case_kind`.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

SIDE = 24  # cells along each side of the plate, unless a kind's count is that of its nodes
MOST_SECONDS, MOST_BYTES = 120, 3 << 30
FIRST_EXTRA = 100_001  # the number of the first node or element that is not the plate's


class Kind(NamedTuple):
    text: object  # a function of the count, and of the side of the mesh
    file_name: str


KINDS = {}


def deck_kind(text):
    KINDS[text.__name__.replace("_", "-")] = Kind(text, "job.inp")
    return text


def case_kind(text):
    KINDS[text.__name__.replace("_", "-")] = Kind(text, "job.toml")
    return text


@dataclass(frozen=True)
class Plate:
    """A plate of bricks, 24 wide. Its sets are N, E, BASE, TOP, LOW and HIGH, and then its `name`.

    The surfaces SLOW and SHIGH are its two faces.
    """

    side: int
    layers: int = 3
    name: str = "ALL"
    bottom: float = 0.0
    first: int = 1  # the number of its first node, and of its first element

    @property
    def cell_count(self):
        return self.side**2 * self.layers

    def node(self, i, j, k):
        return self.first + i + (self.side + 1) * (j + (self.side + 1) * k)

    def cell(self, i, j, k):
        return self.first + i + self.side * (j + self.side * k)

    def free_node(self, place):
        """The nodes above the base, counted from the last."""
        count = (self.side + 1) ** 2 * self.layers
        return self.node(self.side, self.side, self.layers) - place % count

    def lines(self):
        side, layers, name, size = self.side, self.layers, self.name, 24 / self.side
        yield f"*NODE, NSET=N{name}"
        for i, j, k in _grid(side + 1, layers + 1):
            x, y, z = size * i, size * j, self.bottom + size * k
            yield f"{self.node(i, j, k)}, {x:.9g}, {y:.9g}, {z:.9g}"
        yield f"*ELEMENT, TYPE=C3D8, ELSET=E{name}"
        square = (0, 0), (1, 0), (1, 1), (0, 1)
        for i, j, k in _grid(side, layers):
            corners = (self.node(i + a, j + b, k + c) for c in (0, 1) for a, b in square)
            yield ", ".join(map(str, [self.cell(i, j, k), *corners]))
        for level, k in (("BASE", 0), ("TOP", layers)):
            yield f"*NSET, NSET={level}{name}, GENERATE"
            yield f"{self.node(0, 0, k)}, {self.node(side, side, k)}"
        for level, k, face in (("LOW", 0, "S1"), ("HIGH", layers - 1, "S2")):
            yield f"*ELSET, ELSET={level}{name}, GENERATE"
            yield f"{self.cell(0, 0, k)}, {self.cell(side - 1, side - 1, k)}"
            yield f"*SURFACE, NAME=S{level}{name}\n{level}{name}, {face}"


def _grid(side, layers):
    return ((i, j, k) for k in range(layers) for j in range(side) for i in range(side))


STEEL = "*MATERIAL, NAME=M\n*ELASTIC\n210000, 0.3"
SECTION = "*SOLID SECTION, ELSET=EALL, MATERIAL=M"
PRESSURE = "*DLOAD\nHIGHALL, P2, 10"
WOOD = """*MATERIAL, NAME=W
*ELASTIC, TYPE=ENGINEERING CONSTANTS
2e5, 1e5, 1e5, .3, .3, .3, 4e4, 4e4
4e4"""


def step(*cards, static="1, 1"):
    output = "*NODE PRINT, NSET=BASEALL, TOTALS=ONLY\nRF\n*NODE FILE, FREQUENCY=0\n"
    return "\n".join(["*STEP", "*STATIC", static, *cards, output, "*END STEP"])


def deck(plate, model=(), steps=None, materials=(STEEL, SECTION)):
    """A plate whose base is held. By default, one step presses on it."""
    cards = [*plate.lines(), *materials, *model, "*BOUNDARY\nBASEALL, 1, 3"]
    return "\n".join([*cards, *(steps or [step(PRESSURE)])]) + "\n"


def _node_sets(plate, count):
    return [f"*NSET, NSET=N{k}\n{plate.free_node(k)}" for k in range(count)]


# Steps


@deck_kind
def cycles(count, side):
    """One face is moved to and fro, by a growing amount."""
    moves = (1e-4 * (k + 1) * (-1) ** k for k in range(count))
    return deck(Plate(side), steps=[step(f"*BOUNDARY\nTOPALL, 1, 1, {u:.6f}") for u in moves])


@deck_kind
def load_steps(count, side):
    plate = Plate(side)
    loads = (f"*CLOAD, OP=NEW\n{plate.free_node(k)}, 3, {k + 1}." for k in range(count))
    return deck(plate, steps=list(map(step, loads)))


def _new_support(plate, k):
    return f"*BOUNDARY\n{plate.free_node(k)}, 3, 3, {1e-4 * (k + 1):.6f}"


@deck_kind
def support_steps(count, side):
    plate = Plate(side)
    return deck(plate, steps=[step(_new_support(plate, k)) for k in range(count)])


@deck_kind
def support_and_load_steps(count, side):
    plate = Plate(side)
    loads = [f"*CLOAD\n{plate.free_node(k)}, 1, {k + 1}." for k in range(count)]
    return deck(plate, steps=[step(_new_support(plate, k), loads[k]) for k in range(count)])


@deck_kind
def heat_steps(count, side):
    plate, initial = Plate(side), "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0"
    steps = [step(f"*TEMPERATURE\n{plate.free_node(k)}, {k + 1}.") for k in range(count)]
    return deck(plate, [initial], steps, [STEEL, "*EXPANSION\n1e-5", SECTION])


@deck_kind
def increments(count, side):
    steps = [step(PRESSURE, static=f"{1 / count:.9f}, 1, 1e-9, {1 / count:.9f}")]
    return deck(Plate(2, 1), (), steps, [STEEL, "*PLASTIC\n5, 0\n2000, 0.1", SECTION])


# Cards in one step


@deck_kind
def boundary_cards(count, side):
    plate = Plate(side)
    return deck(plate, steps=[step(*(_new_support(plate, k) for k in range(count)))])


@deck_kind
def boundary_sets(count, side):
    plate, lines = Plate(side), [f"N{k}, 1, 3, {1e-6 * (k + 1):.6f}" for k in range(count)]
    return deck(plate, _node_sets(plate, count), [step("*BOUNDARY", *lines)])


@deck_kind
def load_cards(count, side):
    plate = Plate(side)
    loads = (f"*CLOAD\n{plate.free_node(k)}, 3, {k + 1}." for k in range(count))
    return deck(plate, steps=[step(*loads)])


@deck_kind
def amplitudes(count, side):
    plate = Plate(side)
    tables = [f"*AMPLITUDE, NAME=A{k}\n0, 0, 1, {1 + k / count:.6f}" for k in range(count)]
    loads = (f"*CLOAD, AMPLITUDE=A{k}\n{plate.free_node(k)}, 3, 1." for k in range(count))
    return deck(plate, tables, [step(*loads)])


@deck_kind
def prints(count, side):
    sets = [f"*ELSET, ELSET=E{k}\n{k + 1}" for k in range(count)]
    requests = (f"*EL PRINT, ELSET=E{k}\nS" for k in range(count))
    return deck(Plate(side), sets, [step(PRESSURE, *requests)])


# Materials


def _by_share(plate, count, cards):
    """For each of `count` shares of the cells, its set E0, E1 and so on, and then its `cards`."""
    ends = [plate.cell_count * k // count for k in range(count + 1)]
    return [
        f"*ELSET, ELSET=E{k}, GENERATE\n{ends[k] + 1}, {ends[k + 1]}\n{cards(k)}"
        for k in range(count)
    ]


def _material(k, more=""):
    elastic = f"*MATERIAL, NAME=M{k}\n*ELASTIC\n{1e5 + 10 * k}, 0.3\n"
    return f"{elastic}{more}*SOLID SECTION, ELSET=E{k}, MATERIAL=M{k}"


@deck_kind
def materials(count, side):
    return deck(Plate(side), materials=_by_share(Plate(side), count, _material))


@deck_kind
def plastic_materials(count, side):
    def cards(k):
        return _material(k, f"*PLASTIC\n{3 + k / count:.6f}, 0\n{2000 + k}, 0.1\n")

    return deck(Plate(side), materials=_by_share(Plate(side), count, cards))


@deck_kind
def orientations(count, side):
    def cards(k):
        axes = f"*ORIENTATION, NAME=O{k}\n1, {k / count:.6f}, 0, 0, 1, 0\n"
        return f"{axes}*SOLID SECTION, ELSET=E{k}, MATERIAL=W, ORIENTATION=O{k}"

    return deck(Plate(side), materials=[WOOD, *_by_share(Plate(side), count, cards)])


# Constraints


@deck_kind
def equations(count, side):
    plate, cards = Plate(side), []
    for k in range(count):
        node, axis = k // 3, k % 3 + 1
        other = plate.free_node(node + (side + 1) ** 2 * 3 // 2)
        cards.append(f"*EQUATION\n2\nN{node}, {axis}, 1., {other}, {axis}, -1.")
    return deck(plate, [*_node_sets(plate, count // 3 + 1), *cards])


@deck_kind
def equation_chain(count, side):
    plate = Plate(side)
    pairs = ((plate.free_node(k), plate.free_node(k + 1)) for k in range(count))
    return deck(plate, ["*EQUATION", *(f"2\n{a}, 3, 1., {b}, 3, -1." for a, b in pairs)])


@deck_kind
def transforms(count, side):
    plate = Plate(side)
    axes = [f"*TRANSFORM, NSET=N{k}\n1, {k / count:.6f}, 0, 0, 1, 0" for k in range(count)]
    held = [f"{plate.free_node(k)}, 1, 1" for k in range(count)]
    return deck(plate, [*_node_sets(plate, count), *axes], [step(PRESSURE, "*BOUNDARY", *held)])


@deck_kind
def spring_cards(count, side):
    plate = Plate(side)
    cards = [
        f"*ELEMENT, TYPE=SPRING1, ELSET=S{k}\n{FIRST_EXTRA + k}, {plate.free_node(k)}\n"
        f"*SPRING, ELSET=S{k}\n3\n{100 + k}."
        for k in range(count)
    ]
    return deck(plate, cards)


@deck_kind
def grounded_springs(count, side):
    """One card, whose springs each end on a held node of their own."""
    plate, extra = Plate(side), range(FIRST_EXTRA, FIRST_EXTRA + count)
    nodes = [f"{label}, {k % 25}, {k // 25}, 30" for k, label in enumerate(extra)]
    springs = [f"{label}, {plate.free_node(k)}, {label}" for k, label in enumerate(extra)]
    cards = ["*NODE, NSET=GROUND", *nodes, "*ELEMENT, TYPE=SPRING2, ELSET=S", *springs]
    return deck(plate, [*cards, "*SPRING, ELSET=S\n3, 3\n100.", "*BOUNDARY\nGROUND, 1, 3"])


def _coupled_faces(count, side, coupling):
    plate, cards = Plate(side), []
    for k in range(count):
        i, j, centre = 2 * (k % (side // 2)), 2 * (k // (side // 2)), FIRST_EXTRA + k
        cards += [
            f"*NODE\n{centre}, {i + 0.5}, {j + 0.5}, 30",
            f"*SURFACE, NAME=S{k}\n{plate.cell(i, j, plate.layers - 1)}, S2",
            f"*COUPLING, REF NODE={centre}, SURFACE=S{k}, CONSTRAINT NAME=C{k}\n{coupling}",
        ]
    return deck(
        plate, cards, [step("*CLOAD", *(f"{FIRST_EXTRA + k}, 1, 1." for k in range(count)))]
    )


@deck_kind
def rigid_bodies(count, side):
    return _coupled_faces(count, side, "*KINEMATIC\n1, 3")


@deck_kind
def couplings(count, side):
    return _coupled_faces(count, side, "*DISTRIBUTING\n1, 6")


# The nodes of a face


def _plate_with_nodes(count):
    return Plate(round(math.sqrt(count)) - 1, layers=2)


_REFERENCES = "*NODE\n9000001, 12, 12, 9\n9000002, 12, 12, 9"
_COUPLING = "*COUPLING, REF NODE=9000001, SURFACE=SHIGHALL, CONSTRAINT NAME=C\n*DISTRIBUTING\n1, 6"
_PUSH = "*CLOAD\n9000001, 1, 100."


@deck_kind
def plain_nodes(count, side):
    return deck(_plate_with_nodes(count))


@deck_kind
def tie_nodes(count, side):
    plate = _plate_with_nodes(count)
    upper = Plate(plate.side + 1, 1, "B", bottom=48 / plate.side, first=1_000_001)
    cards = [
        *upper.lines(),
        "*SOLID SECTION, ELSET=EB, MATERIAL=M",
        "*TIE, NAME=T\nSLOWB, SHIGHALL",
    ]
    return deck(plate, cards, [step("*DLOAD\nHIGHB, P2, 10")])


@deck_kind
def rigid_nodes(count, side):
    body = "*RIGID BODY, NSET=TOPALL, REF NODE=9000001, ROT NODE=9000002"
    return deck(_plate_with_nodes(count), [_REFERENCES, body], [step(_PUSH)])


@deck_kind
def coupling_nodes(count, side):
    return deck(_plate_with_nodes(count), [_REFERENCES, _COUPLING], [step(_PUSH)])


@deck_kind
def held_coupling_nodes(count, side):
    steps = [step("*BOUNDARY\n9000001, 1, 1, 0.01")]
    return deck(_plate_with_nodes(count), [_REFERENCES, _COUPLING], steps)


# Case files


def case(side, tables, weight=", unit_weight = 20", more=""):
    """A strip of ground, of square cells 1 wide. It is 4 times `side` wide, and `side` high."""
    size = [4 * side, side]
    return f"""\
mesh = {{ shape = "box", size = {size}, cells = {size}, element = "Q1" }}
output = {{ plots = false, fields = "last" }}
material = {{ type = "elastic", young = 5e4, poisson = 0.3{weight} }}
{more}
[[support]]
on = "y == 0"
ux = 0
uy = 0
""" + "\n".join(tables)


def _place(k, side):
    """A column and a row of cells, counted along the rows from the top."""
    return k % (4 * side), side - 1 - k // (4 * side)


@case_kind
def probes(count, side):
    places = ([4 * side * k / count, 0.515 * side] for k in range(count))
    return case(side, (f'[[probe]]\nname = "p{k}"\nat = {at}' for k, at in enumerate(places)))


def _pressure(k, side):
    on = f"y == {side} and abs(x - {_place(k, side)[0] + 0.5}) < 0.6"
    return f'[[load]]\ntype = "pressure"\non = "{on}"\nvalue = {k + 1}'


@case_kind
def loads(count, side):
    return case(side, (_pressure(k, side) for k in range(count)))


@case_kind
def load_stages(count, side):
    stages = (f"[[stage]]\n{_pressure(k, side)}\nstages = [{k + 1}]" for k in range(count))
    return case(side, stages, weight="")


@case_kind
def support_stages(count, side):
    def stage(k):
        x, y = _place(k, side)
        on = f"x == {x} and y == {y + 1}"
        return f'[[stage]]\n[[support]]\non = "{on}"\nuy = -0.01\nstages = [{k + 1}]'

    return case(side, map(stage, range(count)), weight="")


@case_kind
def stages(count, side):
    """Each digs out a cell."""
    centres = ((x + 0.5, y + 0.5) for x, y in (_place(k, side) for k in range(count)))
    digs = (f'[[stage]]\nremove = "x == {x} and y == {y}"' for x, y in centres)
    return case(side, digs, more="initial = { k0 = 0.5 }")


def written(kind, count, side, folder):
    """The path of a kind's input, in `folder`."""
    text, file_name = KINDS[kind]
    path = Path(folder, file_name)
    path.write_text(text(count, side))
    return path


def measured(path, with_ccx):
    """A line with the CPU seconds and the peak memory of a run on one thread, in a new process."""
    import resource  # Windows lacks it

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))

    command = [sys.executable, "-m", "gpuplast", "run", path.name]
    if path.suffix == ".inp":
        command = ["ccx" if with_ccx else Path(sys.executable).with_name("gpuplast-ccx"), path.stem]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "GPUPLAST_THREADS": "1"}
    with path.with_name("log").open("w+") as log:
        run = subprocess.Popen(
            command, cwd=path.parent, stdout=log, stderr=log, preexec_fn=limit, env=environment
        )
        _, status, used = os.wait4(run.pid, 0)
        run.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        failure = f", status {run.returncode}: {log.read().strip()[-250:]!r}" if status else ""
    megabytes = used.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    return f"{used.ru_utime + used.ru_stime:.1f} s, {megabytes} MB{failure}"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("counts", nargs="+", type=int)
    parser.add_argument("--side", type=int, default=SIDE, help="cells along a side of the mesh")
    parser.add_argument("--ccx", action="store_true", help="run CalculiX on a deck instead")
    parser.add_argument("--write", type=Path, help="only write the first count's input here")
    given = parser.parse_args(arguments)
    if given.write:
        given.write.write_text(KINDS[given.kind].text(given.counts[0], given.side))
        return
    for count in given.counts:
        with tempfile.TemporaryDirectory() as folder:
            path = written(given.kind, count, given.side, folder)
            print(f"{given.kind} {count}: {measured(path, given.ccx)}", flush=True)


if __name__ == "__main__":
    main()
