"""Patch tests, orders of convergence, and the kernels against NumPy."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import select_backend
from gpuplast.elements import CELL_TYPES
from gpuplast.health.comparisons import cell_comparisons, largest_errors
from gpuplast.mesh.builders.structured import distorted_box
from gpuplast.mesh.geometry import map_points, point_volumes
from tests.support import SOLID_TYPES, SOME_PAIRINGS, STEEL, moved, relative_error

GRADIENT = np.array([[3.0, 1.0, -2.0], [0.5, -1.0, 1.5], [2.0, 1.0, 0.5]]) * 1e-3


def slowly(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


def straight_sided(mesh):
    points = mesh.points.copy()
    for block in mesh.blocks:
        points[block.nodes] = block.type.corner_weights @ points[block.corners]
    return moved(mesh, points)


def assert_patch(mesh, backend="cpu", **options):
    """A linear displacement on the boundary gives that field inside, well past yield."""
    d = mesh.dimension
    gradient = GRADIENT[:d, :d]
    moves = {
        f"u{axis}": " + ".join(f"{g} * {x}" for g, x in zip(row, "xyz", strict=False))
        for axis, row in zip("xyz", gradient, strict=False)
    }
    material = gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=20_000)
    model = gp.Model(
        mesh, material, gp.Support("boundary", **moves), steps=gp.Steps(count=2), **options
    )
    fields = gp.solve(model, backend=backend).fields()
    full = np.pad(gradient, (0, 3 - d))
    shears = full + full.T
    strain = [*np.diag(full), shears[0, 1], shears[1, 2], shears[2, 0]]
    wanted = gp.drive_point(material, dict(zip(gp.voigt.COMPONENTS, strain, strict=True))).stress[0]
    assert relative_error(fields["displacement"], mesh.points @ gradient.T) < 1e-7
    assert relative_error(fields["stress"], wanted) < 1e-6


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_patch_on_a_distorted_mesh(name, backend):
    assert_patch(straight_sided(distorted_box(CELL_TYPES[name], 3)), backend)


@pytest.mark.parametrize("name", ["quad4", "quad8", *slowly("hex8", "hex20")])
def test_patch_with_b_bar(name):
    assert_patch(straight_sided(distorted_box(CELL_TYPES[name], 3)), formulation="b-bar")


def mixed_mesh(dimension, element):
    """Half of a distorted box's cells are split in two."""
    whole, half, splits = {
        2: ("quad4", "tri3", [[0, 1, 2], [0, 2, 3]]),
        3: ("hex8", "wedge6", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]),
    }[dimension]
    box = distorted_box(CELL_TYPES[whole], 2)
    nodes = box.blocks[0].nodes
    split = np.arange(len(nodes)) % 3 == 1
    cells = {whole: nodes[~split], half: nodes[split][:, splits].reshape(-1, len(splits[0]))}
    return gp.mesh_from_arrays(box.points, cells, element=element)


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
@pytest.mark.parametrize(("dimension", "element"), [(2, "Q1"), (3, "Q2")])
def test_patch_on_a_mixed_mesh(dimension, element, assembly, linear, backend):
    solver = gp.Solver(assembly=assembly, linear=linear)
    assert_patch(mixed_mesh(dimension, element), backend, solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
@pytest.mark.parametrize("name", ["quad9", "hex27", "wedge6", "wedge15"])
def test_the_other_cells_with_every_pairing(name, assembly, linear, backend):
    solver = gp.Solver(assembly=assembly, linear=linear)
    assert_patch(straight_sided(distorted_box(CELL_TYPES[name], 2)), backend, solver=solver)


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_order_of_convergence(name):
    """The L2 error of u_x = sin(x + y + z) falls as h to the power order + 1."""
    cell_type = CELL_TYPES[name]
    d, lame, shear = cell_type.dimension, 1.0, 1.0
    wave = "sin(x + y + z)"
    body = [f"{lame + shear + d * shear * (axis == 0)} * {wave}" for axis in range(d)]
    held = gp.Support("boundary", **{f"u{x}": wave if x == "x" else 0 for x in "xyz"[:d]})

    def error(cells):
        mesh = distorted_box(cell_type, cells)
        model = gp.Model(mesh, gp.Elastic(young=2.5, poisson=0.25), held, gp.BodyForce(body))
        solved = gp.solve(model, backend="cpu").fields()["displacement"]
        rule, nodes = cell_type.finest_rule, mesh.blocks[0].nodes
        miss = map_points(solved, cell_type, nodes, rule.points)
        miss[..., 0] -= np.sin(map_points(mesh.points, cell_type, nodes, rule.points).sum(axis=2))
        squared = (point_volumes(mesh.points, cell_type, nodes, rule) * (miss**2).sum(axis=2)).sum()
        return np.sqrt(squared), len(nodes) ** (-1 / d)

    (coarse, coarse_size), (fine, fine_size) = error(4 if d == 3 else 8), error(8 if d == 3 else 16)
    order = np.log(coarse / fine) / np.log(coarse_size / fine_size)
    assert order == pytest.approx(3 if cell_type.linear_type else 2, abs=0.25)


@pytest.mark.parametrize("name", [*SOLID_TYPES[:-3], *slowly(*SOLID_TYPES[-3:])])
def test_kernels_match_numpy(name, backend):
    chosen, cell_type = select_backend(backend), CELL_TYPES[name]
    variants = [(Kinematics(), "displacement", size) for size in cell_type.rule_sizes]
    variants += [(Kinematics(), "b-bar")] * (cell_type.shape in ("quad", "hex"))
    variants += [(Kinematics("axisymmetric"), "b-bar")] * (cell_type.dimension == 2)
    for formulation in (Formulation.of(cell_type, *variant) for variant in variants):
        for assembler in (FusedAssembler, SparseAssembler):
            comparisons = list(cell_comparisons(chosen, assembler, formulation))
            errors = largest_errors(chosen, comparisons)
            assert errors.pop("rounded stiffness") < 1e-10  # which stands for 1e-6 in single
            assert max(errors.values()) < 1e-13


def test_collapsed_cells_pass_the_patch_test(backend):
    """Decks often hold wedges as bricks that name nodes twice."""
    wedges = distorted_box(CELL_TYPES["wedge6"], 2)
    bricks = wedges.blocks[0].nodes[:, [0, 1, 2, 2, 3, 4, 5, 5]]
    mesh = gp.mesh_from_arrays(wedges.points, {"hex8": bricks})
    for assembly in ("fused", "sparse"):
        assert_patch(mesh, backend, solver=gp.Solver(assembly=assembly))


def test_a_mesh_far_from_the_origin_keeps_its_digits():
    def tip(offset):
        mesh = gp.box_mesh([4, 1], [8, 2])
        mesh = replace(mesh, points=mesh.points + offset)
        held = gp.Support(f"x == {offset}", ux=0, uy=0)
        model = gp.Model(mesh, gp.Elastic(**STEEL), held, gp.BodyForce([0, -1]))
        return gp.solve(model, backend="cpu").history["max_displacement"]

    assert tip(5e6) == pytest.approx(tip(0), rel=1e-8)
