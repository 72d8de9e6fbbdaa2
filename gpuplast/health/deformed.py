"""A back end's kernels for finite strain on a small mesh, beside the same in dense NumPy."""

from collections.abc import Iterator

import numpy as np

from gpuplast.assembly.assembler import Assembler
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.gradient import (
    barring_matrix,
    gradient_matrix,
    moduli_blocks,
    spatial_blocks,
)
from gpuplast.backend import Backend
from gpuplast.health.comparisons import Comparison, elastic_layout
from gpuplast.materials.finite.tensors import gradient_rows
from gpuplast.mesh.builders.structured import distorted_box


def deformed_comparisons(
    backend: Backend, kind: type[Assembler], formulation: Formulation
) -> Iterator[Comparison]:
    """An assembler on deformed cells, against dense matrices."""
    random, xp, to_device = np.random.default_rng(0), backend.xp, backend.to_device
    layout = elastic_layout(backend, distorted_box(formulation.cell_type), formulation)
    block, components, d = layout.blocks[0], layout.components, layout.dimension
    by_cell, count = block.region.volumes[block.order], gradient_rows(components)
    volumes, free = by_cell.ravel(), 1.0 * (random.random(layout.size) < 0.9)
    plain = gradient_matrix(layout.points, block.connectivity, formulation, block.nodes).toarray()
    shape = random.normal(size=layout.size)
    shape *= 0.1 / np.abs(plain @ shape).max()
    shape += (layout.points @ (0.3 * random.random((d, d)))).ravel() * (
        not layout.kinematics.axisymmetric
    )
    assembler = kind(layout, to_device(free))
    (batch,) = assembler.batches

    gradient, wanted = xp.empty((count, len(volumes))), (plain @ shape).reshape(-1, count).T
    assembler.gradient(batch, to_device(shape), gradient)
    yield "gradient", gradient, wanted

    spatial = spatial_blocks(np, wanted).transpose(2, 0, 1) @ plain.reshape(-1, count, layout.size)
    modes = formulation.volume_modes(layout.points, block.connectivity, by_cell)
    barred = barring_matrix(modes, by_cell, count) @ spatial.reshape(plain.shape)
    barred = barred.reshape(len(volumes), count + 1, layout.size)
    dense = np.concatenate([barred[:, :3], barred[:, 3:-1:2] + barred[:, 4:-1:2]], axis=1)
    deformed, displacement = batch.deformed(to_device(shape)), random.normal(size=layout.size)
    gradient = xp.empty(gradient.shape)
    assembler.gradient(deformed, to_device(displacement), gradient)
    yield "gradient", gradient, (spatial @ displacement).T

    strain = xp.empty((components, len(volumes)))
    assembler.strain(deformed, to_device(displacement), strain)
    yield "deformed strain", strain, (dense @ displacement).T

    stress, force = random.normal(size=strain.shape), to_device(displacement.copy())
    assembler.add_internal_force(deformed, to_device(stress), force)
    yield "deformed force", force, displacement + np.tensordot((stress * volumes).T, dense)

    tangent = random.normal(size=(components * (components + 3) // 2, len(volumes)))
    weighted = moduli_blocks(np, tangent * volumes, components).transpose(2, 0, 1) @ barred
    wanted = np.tensordot(barred, weighted, ((0, 1), (0, 1))) * free * free[:, None]
    for name, precision in (("deformed stiffness", float), ("rounded stiffness", np.float32)):
        matrix = layout.zero_matrix(precision)
        assembler.add_stiffness(deformed, to_device(tangent), matrix)
        yield name, matrix.dense(backend.to_host).astype(precision), wanted
