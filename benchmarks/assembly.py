"""The paper's tables of elastic assembly. Each figure comes from a process of its own."""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from time import perf_counter

import numpy as np

import gpuplast as gp
from benchmarks.plots import Plot, Row
from benchmarks.process import timed
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.region import regions_of_one_material
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import select_backend
from gpuplast.materials import voigt
from gpuplast.memory import free_host_memory

YOUNG, POISSON = 206900.0, 0.29
# Seconds in Tables 1 and 2 of Čermák, Sysala and Valdman (2019), from the first level on.
FIRST_LEVEL = {2: 3, 3: 1}
PAPER = {
    (2, "P1"): [0.06, 0.21, 0.72, 2.75, 10.42, 39.87, 169.52],
    (2, "P2"): [0.62, 2.40, 9.13, 34.58, 148.68, 608.70, 16524.98],
    (2, "Q1"): [0.17, 0.58, 1.70, 6.70, 27.17, 112.40, 528.65],
    (2, "Q2"): [0.56, 1.89, 8.04, 32.19, 130.65, 545.08, 8284.21],
    (3, "P1"): [0.14, 0.43, 3.70, 29.13],
    (3, "P2"): [1.55, 12.25, 102.07, 1040.36],
    (3, "Q1"): [0.19, 1.18, 9.78, 78.38],
    (3, "Q2"): [1.51, 11.54, 95.87, 849.60],
}
_PAPER_COLUMN = "paper s (other hardware)"
_SLOW = 8.0  # seconds: a rival is not run where it would take longer than this


def measure(setting: Setting) -> Iterator[Table]:
    has_rival = find_spec("skfem") is not None
    methods = ["fused", "sparse", *["scikit-fem"] * has_rival]
    for dimension in (2, 3):
        elements = ("P1", "P2", "Q1", "Q2")
        rows = [row for e in elements for row in _rows(dimension, e, methods, setting.quick)]
        columns = (*(f"{method} s" for method in methods), _PAPER_COLUMN)
        yield Table(
            f"Elastic assembly in {dimension}D",
            "From the mesh to K on the CPU, with the paper's quadrature rules; numbering, geometry "
            "and the pattern are included. Levels end where memory does, and a rival's where it "
            "would be slow. The paper's times are from other hardware: MATLAB R2015a on Xeon "
            "E5-2640 v3." + " scikit-fem is skipped: it is not installed." * (not has_rival),
            rows,
            (Plot(f"assembly-{dimension}d.png", "rows", columns, "seconds", "element"),),
        )


def _rows(dimension: int, element: str, methods: list[str], quick: bool) -> Iterator[Row]:
    last = dict.fromkeys(methods, (0.0, 0.0))
    levels = enumerate(PAPER[dimension, element][: 1 if quick else None], FIRST_LEVEL[dimension])
    for level, paper in levels:
        row: Row = {"element": element, "level": level}
        for method in methods:
            seconds, peak = (2**dimension * value for value in last[method])
            if peak > free_host_memory() or (method != "fused" and seconds > _SLOW):
                continue
            job = (method, element, dimension, level)
            rows, seconds, peak = (*assemble(*job), 0.0) if quick else _in_a_process(*job)
            last[method] = seconds, peak - 2e8
            row |= {"rows": rows, f"{method} s": seconds}
            if method == "fused" and peak:
                row["fused peak GB"] = peak / 1e9
        last = {m: last[m] if f"{m} s" in row else (np.inf, np.inf) for m in methods}
        if "fused s" not in row:
            return
        yield {**row, _PAPER_COLUMN: paper}


def _in_a_process(*job: object) -> tuple[int, float, float]:
    finished = timed([sys.executable, "-m", "benchmarks.assembly", *map(str, job)])
    rows, seconds = finished.output.split()
    return int(rows), float(seconds), finished.peak_bytes


def assemble(method: str, element: str, dimension: int, level: int) -> tuple[int, float]:
    """The rows, and the seconds. A tiny mesh goes first, to load the code."""
    for cells in ([2, 2, 1], [10 * 2**level, 10 * 2**level, 2**level]):
        linear = element[0] + "1" if method == "scikit-fem" else element
        mesh = gp.l_shape_mesh([10, 10, 1][:dimension], cells[:dimension], linear)
        start = perf_counter()
        matrix = _scikit_fem(mesh, element) if method == "scikit-fem" else _ours(mesh, method)
    return int(matrix.shape[0]), perf_counter() - start


def _ours(mesh: gp.Mesh, method: str) -> object:
    backend, material = select_backend("cpu"), gp.Elastic(young=YOUNG, poisson=POISSON)
    with backend.running():
        formulations = CellFormulations.uniform(mesh, Kinematics(), point_counts={"tet10": 11})
        layout = Layout(backend, formulations, regions_of_one_material(formulations, material))
        assembler = FusedAssembler if method == "fused" else SparseAssembler
        own, matrix = assembler(layout, np.ones(layout.size)), layout.zero_matrix()
        for batch in own.batches:
            moduli = batch.block.material.elastic_tangent(np, layout.components)
            own.add_stiffness(batch, voigt.triangle(np, moduli), matrix)
        return matrix


def _scikit_fem(mesh: gp.Mesh, element: str) -> object:
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    (block,) = mesh.blocks
    shape = block.type.shape.capitalize()
    nodes = block.nodes[:, [6, 5, 2, 7, 1, 4, 3, 0]] if shape == "Hex" else block.nodes
    own = getattr(skfem, f"Mesh{shape}")(mesh.points.T.copy(), nodes.T.copy())
    suffix, order = {"P1": ("P1", 1), "P2": ("P2", 4), "Q1": ("1", 3), "Q2": ("S2", 5)}[element]
    space = skfem.ElementVector(getattr(skfem, f"Element{shape}{suffix}")())
    form = linear_elasticity(*lame_parameters(YOUNG, POISSON))
    return form.assemble(skfem.Basis(own, space, intorder=order))


if __name__ == "__main__":
    print(*assemble(*sys.argv[1:3], *map(int, sys.argv[3:])))
