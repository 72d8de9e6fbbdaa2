"""CalculiX on a 3D model of one von Mises material."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gpuplast as gp
from benchmarks.peers.action import action_of
from benchmarks.process import Finished, timed
from gpuplast.problem.problem import Problem

SOLVERS = ("SPOOLES", "ITERATIVE CHOLESKY")
_TYPES = {"tet4": "C3D4", "tet10": "C3D10", "hex8": "C3D8", "hex20": "C3D20"}


def run_calculix(
    model: gp.Model, solver: str, limit: float = 1e6
) -> tuple[Finished, np.ndarray] | None:
    """Also returns, by step, the y reaction of the named support, or else the probe's uy."""
    with TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(_deck(model, solver))
        finished = timed(["ccx", "job"], Path(folder), limit, OMP_NUM_THREADS=str(os.cpu_count()))
        if finished is None:
            return None
        rows = re.findall(r"and time.*\n\n(.*)", Path(folder, "job.dat").read_text())
    return finished, np.array([float(row.split()[-2]) for row in rows])


def watched_node(model: gp.Model) -> int:
    return int(np.linalg.norm(model.mesh.points - model.probes[0].at, axis=1).argmin())


def _deck(model: gp.Model, solver: str) -> str:
    (block,), (material,), problem = model.mesh.blocks, model.materials, Problem(model)
    action, named = action_of(problem), problem.stages.listed[0].reactions
    name = _TYPES[block.type.name] + "R" * (block.type.name == "hex20" and model.quadrature == 8)
    curve = material.hardening_curve or [
        (0, material.yield_stress),
        (10, material.yield_stress + 10 * material.isotropic_modulus),
    ]
    watched = [watched_node(model)]
    request = "*NODE PRINT, NSET=WATCHED\nU"
    if named:
        watched = np.unique(next(iter(named.values()))[0] // 3)
        request = "*NODE PRINT, NSET=WATCHED, TOTALS=ONLY\nRF"
    lines = ["*NODE", *(_line(n, *point) for n, point in enumerate(model.mesh.points, 1))]
    lines += [f"*ELEMENT, TYPE={name}, ELSET=BODY"]
    lines += [_line(n, *nodes) for n, nodes in enumerate(block.nodes + 1, 1)]
    lines += ["*NSET, NSET=WATCHED", *(f"{node + 1}," for node in watched)]
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", _line(material.young, material.poisson), "*PLASTIC"]
    lines += [_line(stress, strain) for strain, stress in curve]
    lines += ["*SOLID SECTION, ELSET=BODY, MATERIAL=M"]
    for factor, count in zip(action.path[1:], problem.timeline.counts, strict=True):
        lines += [
            "*STEP, INC=1000",
            f"*STATIC, DIRECT, SOLVER={solver}",
            _line(1, count),
            "*BOUNDARY",
        ]
        lines += [
            _line(node + 1, axis + 1, axis + 1, factor * action.displacement[node, axis])
            for node, axis in np.argwhere(action.fixed)
        ]
        lines += ["*CLOAD"] * bool(action.force.any())
        lines += [
            _line(node + 1, axis + 1, factor * action.force[node, axis])
            for node, axis in np.argwhere(action.force)
        ]
        lines += [request, "*END STEP"]
    return "\n".join(lines) + "\n"


def _line(*values: float) -> str:
    words = [f"{value:.13g}" for value in values]
    return ", ".join(words[:16]) + ",\n" * (len(words) > 16) + ", ".join(words[16:])
