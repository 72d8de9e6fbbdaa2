"""The assemblers and the matrix–vector product, side by side in one process."""

from collections.abc import Iterator

import numba
import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.report import Table
from benchmarks.setting import Setting, best_time
from gpuplast.analysis.body import Body
from gpuplast.assembly.matrices import tangent_matrix
from gpuplast.backend import Backend
from gpuplast.materials.base import state_at


def measure(setting: Setting) -> Iterator[Table]:
    sizes = [("Q1", 2), ("Q2", 1)] if setting.quick else [("Q1", 3), ("Q2", 2)]
    ratios, growth, products = [], [], []
    for backend in setting.backends:
        for element, level in sizes:
            case = cases.l_shape(element, level, steps=1)
            simulation = gp.Simulation(
                case.model().replace(solver=gp.Solver(linear="jacobi-cg")), backend.name
            )
            label = {"case": case.name, "back end": backend.name}
            with backend.running():
                body = simulation._engine.body
                ratios += [{**label, **row} for row in _against_sparse(simulation)]
                growth += [
                    {**label, **row} for row in tangent_times(body, 3 if setting.quick else 6)
                ]
                products.append({**label, **_product(backend, body, setting.quick)})
    yield Table(
        "Fused against sparse assembly",
        "Both start from what does not change between iterations: the pattern, or B and its "
        "transpose. `sparse` is the bare product of whole CSR matrices on the CPU, and the chunked "
        "assembler on a GPU. The plastic rows include making D and adding K_elast.",
        ratios,
    )
    yield Table(
        "Tangent assembly against plastic points",
        "The fused tangent, with its return map, as more of the body is made to yield.",
        growth,
        (Plot("tangent.png", "plastic points", ("seconds",), "seconds", "case", False),),
    )
    yield Table(
        "Matrix–vector product against memory bandwidth",
        "The product's bytes are those of the matrix and of two vectors. The bandwidth is that of "
        "a threaded sum over 1 GB (a quarter of that with --quick), measured in between.",
        products,
        (Plot("bandwidth.png", "case", ("share of bandwidth",), "share", "back end"),),
    )


def stretch(body: Body, share: float) -> int:
    """Make the body yield where y is in its top `share`. Returns the plastic points."""
    y = body.layout.points[:, 1]
    displacement = np.zeros_like(body.layout.points)
    displacement[:, 0] = 0.02 * np.maximum(y - np.quantile(y, 1 - share), 0)
    body.evaluate(body.backend.to_device(displacement.ravel()))
    return body.plastic_count(body.trial)


def tangent_times(body: Body, count: int) -> Iterator[Row]:
    for share in np.linspace(1 / count, 1, count):
        points = stretch(body, share)
        seconds = best_time(body.backend, lambda: body.tangent_matrix(0.0), budget=0.3)
        yield {"plastic points": points, "seconds": seconds, "ns per point": 1e9 * seconds / points}


def _against_sparse(simulation: gp.Simulation) -> Iterator[Row]:
    body = simulation._engine.body
    backend, points = body.backend, stretch(body, 0.5)
    fused = body.assemble_elastic, lambda: body.tangent_matrix(0.0)
    sparse = _bare_products(simulation) if backend.name == "cpu" else _chunked_products(simulation)
    for name, ours, theirs in zip(
        ("elastic", f"{points:,} plastic points"), fused, sparse, strict=True
    ):
        fast, slow = best_time(backend, ours), best_time(backend, theirs)
        yield {"matrix": name, "fused s": fast, "sparse s": slow, "ratio": slow / fast}


def _bare_products(simulation: gp.Simulation) -> tuple:
    body, operators = simulation._engine.body, simulation.operators()
    (part,), count = body.layout.parts, len(operators.volumes)
    strain_matrix, transpose = operators.B, operators.B.T.tocsr()
    operators.D_elast.eliminate_zeros()
    elastic_matrix = transpose @ (operators.D_elast @ strain_matrix)
    strain = part.to_region(body.strains[0]).reshape(6, -1)
    plastic = np.flatnonzero(part.to_region(body.trial.points[0].plastic))

    def tangent() -> object:
        state = state_at(body.accepted.points[0].state, plastic)
        moduli = part.material.update(np, strain.take(plastic, axis=1), state).tangent()
        moduli -= part.material.elastic_tangent(np, 6)
        moduli *= operators.volumes[plastic]
        softening = tangent_matrix(body.backend, moduli, plastic, count)
        return elastic_matrix + transpose @ (softening @ strain_matrix)

    return lambda: transpose @ (operators.D_elast @ strain_matrix), tangent


def _chunked_products(simulation: gp.Simulation) -> tuple:
    model = simulation.model.replace(solver=gp.Solver(assembly="sparse", linear="jacobi-cg"))
    body = gp.Simulation(model, "gpu")._engine.body
    stretch(body, 0.5)
    return body.assemble_elastic, lambda: body.tangent_matrix(0.0)


@numba.njit(parallel=True, fastmath=True)
def _threaded_sum(values: np.ndarray) -> float:
    total = 0.0
    for i in numba.prange(len(values)):
        total += values[i]
    return total


def _product(backend: Backend, body: Body, quick: bool) -> Row:
    xp, matrix = backend.xp, body.elastic_matrix
    x, out, stream = (
        xp.ones(matrix.shape[0]),
        xp.ones(matrix.shape[0]),
        xp.ones(2**25 * (1 if quick else 4)),
    )
    moved = sum(array.nbytes for array in (*matrix.arrays, x, out))
    read = _threaded_sum if backend.name == "cpu" else lambda values: values.sum()
    bandwidth = speed = 0.0
    for _ in range(3):
        bandwidth = max(bandwidth, stream.nbytes / best_time(backend, lambda: read(stream), 0.15))
        speed = max(
            speed, moved / best_time(backend, lambda: backend.multiply(matrix, x, out), 0.15)
        )
    return {
        "MB moved": moved / 1e6,
        "product GB/s": speed / 1e9,
        "bandwidth GB/s": bandwidth / 1e9,
        "share of bandwidth": speed / bandwidth,
    }
