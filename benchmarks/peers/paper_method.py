"""The paper's own method in SciPy: sparse assembly, a direct solve, and exact Newton.

python -m benchmarks.peers.paper_method FACTORISER CASE [--set=KEY=VALUE ...]
It prints the last step's ½ ∫ σ : ε_elastic, and its count of solves.
"""

import sys

import numpy as np
from scipy.sparse import bsr_array
from scipy.sparse.linalg import splu, spsolve

import gpuplast as gp
from benchmarks.peers.action import action_of
from gpuplast.assembly.matrices import strain_matrix
from gpuplast.io.case import parse_override
from gpuplast.problem.problem import Problem

SOLVES = {
    "spsolve": spsolve,
    "symmetric SuperLU": lambda matrix, rhs: splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    ).solve(rhs),
}


def main(factoriser: str, file: str, *changes: str) -> None:
    model = gp.read_case(
        file, dict(parse_override(each.removeprefix("--set=")) for each in changes)
    )
    problem = Problem(model)
    (region,), action = problem.regions, action_of(problem)
    material, weights, free = (
        region.material,
        region.volumes.ravel(),
        ~action.fixed.ravel(),
    )
    B = strain_matrix(model.mesh.points, region.block, region.volumes, region.formulation)

    def stiffness(points: np.ndarray, moduli: np.ndarray) -> object:
        rows = B[(6 * points[:, None] + np.arange(6)).ravel()]
        places = np.arange(len(points) + 1)
        blocks = (moduli * weights[points]).transpose(2, 0, 1)
        D = bsr_array((blocks, places[:-1], places), shape=(6 * len(points),) * 2).tocsr()
        return rows.T.tocsr() @ (D @ rows)

    elastic_moduli = material.elastic_tangent(np, 6)
    elastic = stiffness(np.arange(len(weights)), elastic_moduli)
    path, counts = action.path, problem.timeline.counts
    legs = [np.linspace(*path[k : k + 2], count + 1)[1:] for k, count in enumerate(counts)]
    state, solves = material.initial_state(np, 6, len(weights)), 0
    u, increment, reached, last_change = np.zeros(len(free)), np.zeros(len(free)), 0.0, np.inf
    for factor in np.concatenate(legs):
        # As in the paper, the footing's steps start by extrapolation, and the cycle's do not.
        start, change = u, factor - reached
        u = u + action.displacement.any() * change / last_change * increment
        u[~free] = factor * action.displacement.ravel()[~free]
        if not reached and action.displacement.any():
            u[free] = SOLVES[factoriser](elastic[free][:, free].tocsc(), -(elastic @ u)[free])
        for _ in range(50):
            response = material.update(np, (B @ u).reshape(-1, 6).T, state)
            plastic = np.flatnonzero(response.plastic)
            tangent = elastic + stiffness(
                plastic, response.tangent()[..., plastic] - elastic_moduli
            )
            residual = factor * action.force.ravel() - B.T @ (response.stress * weights).T.ravel()
            correction = np.zeros_like(u)
            correction[free] = SOLVES[factoriser](tangent[free][:, free].tocsc(), residual[free])
            sizes = [np.sqrt(v @ (elastic @ v)) for v in (correction, u, u + correction)]
            u, solves = u + correction, solves + 1
            if sizes[0] < model.solver.tolerance * (sizes[1] + sizes[2]):
                break
        response = material.update(np, (B @ u).reshape(-1, 6).T, state)
        state, increment, reached, last_change = response.state, u - start, factor, change
    print(material.elastic_energy(response.stress) @ weights, solves)


if __name__ == "__main__":
    main(*sys.argv[1:])
