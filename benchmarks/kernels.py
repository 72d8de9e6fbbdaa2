"""The assemblers and the matrix–vector product, side by side in one process."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.report import Table
from benchmarks.setting import Setting, best_time
from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array, Namespace
from gpuplast.assembly.matrices import tangent_matrix
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.materials import voigt
from gpuplast.materials.base import state_at
from gpuplast.terms.body import Body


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
                engine = simulation._engine
                ratios += [{**label, **row} for row in _against_sparse(simulation)]
                growth += [
                    {**label, **row} for row in tangent_times(engine, 3 if setting.quick else 6)
                ]
                products.append(
                    {
                        **label,
                        **_product(backend, engine.tangent_system.stiffness.elastic, setting.quick),
                    }
                )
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
    return body.totals().plastic_count


def tangent_times(engine: Engine, count: int) -> Iterator[Row]:
    body, (_, tangent) = engine.body, _assemblies(engine)
    for share in np.linspace(1 / count, 1, count):
        points = stretch(body, share)
        seconds = best_time(body.backend, tangent, budget=0.3)
        yield {"plastic points": points, "seconds": seconds, "ns per point": 1e9 * seconds / points}


def _assemblies(engine: Engine) -> tuple:
    """Those of the elastic matrix and of the tangent."""
    body, backend, matrix = engine.body, engine.backend, engine.body.layout.zero_matrix()
    moduli = backend.to_device(voigt.triangle(np, body.solid.materials[0].elastic_tangent(np, 6)))

    def elastic() -> None:
        backend.fill(matrix.values, 0.0)
        for batch in body.solid.assembler.batches:
            body.solid.assembler.add_stiffness(batch, moduli, matrix)

    return elastic, lambda: engine.tangent_system.stiffness.tangent(0.0)


def _against_sparse(simulation: gp.Simulation) -> Iterator[Row]:
    body = simulation._engine.body
    backend, points = body.backend, stretch(body, 0.5)
    fused = _assemblies(simulation._engine)
    sparse = _bare_products(simulation) if backend.name == "cpu" else _chunked_products(simulation)
    for name, ours, theirs in zip(
        ("elastic", f"{points:,} plastic points"), fused, sparse, strict=True
    ):
        fast, slow = best_time(backend, ours), best_time(backend, theirs)
        yield {"matrix": name, "fused s": fast, "sparse s": slow, "ratio": slow / fast}


def _bare_products(simulation: gp.Simulation) -> tuple:
    body, operators = simulation._engine.body, simulation.operators()
    (block,), count = body.layout.blocks, len(operators.volumes)
    strain_matrix, transpose = operators.B, operators.B.T.tocsr()
    operators.D_elast.eliminate_zeros()
    elastic_matrix = transpose @ (operators.D_elast @ strain_matrix)
    body.backend.strain(block.cells, body.trial.displacement, strain := np.empty((6, count)))
    strain = block.to_region(strain).reshape(6, -1)
    plastic = np.flatnonzero(block.to_region(body.solid.points[0].plastic))

    def tangent() -> object:
        state = state_at(body.solid.points[0].state, plastic)
        moduli = block.material.update(np, strain.take(plastic, axis=1), state).tangent()
        moduli -= block.material.elastic_tangent(np, 6)
        moduli *= operators.volumes[plastic]
        softening = tangent_matrix(body.backend, moduli, plastic, count)
        return elastic_matrix + transpose @ (softening @ strain_matrix)

    return lambda: transpose @ (operators.D_elast @ strain_matrix), tangent


def _chunked_products(simulation: gp.Simulation) -> tuple:
    model = simulation.model.replace(solver=gp.Solver(assembly="sparse", linear="jacobi-cg"))
    engine = gp.Simulation(model, "gpu")._engine
    stretch(engine.body, 0.5)
    return _assemblies(engine)


def _total(xp: Namespace, values: Array) -> list[Sum]:
    return [Sum(values)]


def _product(backend: Backend, matrix: BlockMatrix, quick: bool) -> Row:
    xp = backend.xp
    x, out, stream = (
        xp.ones(matrix.shape[0]),
        xp.ones(matrix.shape[0]),
        xp.ones(2**25 * (1 if quick else 4)),
    )
    read_arrays = matrix.arrays if backend.name == "gpu" else (*matrix.arrays[:2], matrix.values)
    moved = sum(array.nbytes for array in (*read_arrays, x, out))
    threaded = partial(backend.fused, _total, totals=xp.empty(1))
    read = threaded if backend.name == "cpu" else xp.ndarray.sum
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
