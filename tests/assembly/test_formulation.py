"""Formulation, quadrature and order by region: each cell is solved as the element it was given."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.elements import CELL_TYPES
from gpuplast.health.comparisons import distorted_box
from gpuplast.mesh import Group
from gpuplast.mesh.builders.second_order import with_element
from gpuplast.mesh.selection import select_facets
from gpuplast.model.formulation import formulations_of
from gpuplast.model.refinement import refined
from tests.support import STEEL, joined, moved, rollers, small_case

ELASTIC = gp.Elastic(**STEEL)
YIELDING = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=5000)
BEAMS = [
    ("Q1", {"formulation": "incompatible"}),
    ("Q1", {"formulation": "b-bar"}),
    ("Q2", {"quadrature": {2: 4, 3: 8}}),
    ("Q1", {"formulation": "reduced"}),
    ("Q1", {"formulation": "incompatible", "quadrature": {2: 9, 3: 27}}),
    ("Q2", {}),
    ("P2", {}),
]


def shifted(mesh, *by):
    return moved(mesh, mesh.points + by[: mesh.dimension])


def bent(mesh, material, heights, **options):
    """The reaction of each cantilever whose lower face is at one of `heights`."""
    wall = gp.Support("x == 0", **{f"u{axis}": 0 for axis in "xyz"[: mesh.dimension]})
    tips = [
        gp.Support(f"x == 4 and y >= {y} and y <= {y + 1}", uy=0.04, name=f"tip{y}")
        for y in heights
    ]
    backend, solver = options.pop("backend"), gp.Solver(**options.pop("solver"), tolerance=1e-11)
    model = gp.Model(
        mesh, material, [wall, *tips], steps=gp.Steps(count=2), solver=solver, **options
    )
    history = gp.solve(model, backend=backend).history
    return [history[f"tip{y}.fy"][-1] for y in heights]


def assert_each_beam_is_as_if_alone(beams, d, material, backend="cpu", **solver):
    meshes, elements, wanted = [], [], []
    for k, (cell, keys) in enumerate(beams):
        keys = keys | ({"quadrature": keys["quadrature"][d]} if "quadrature" in keys else {})
        meshes.append(shifted(gp.box_mesh([4, 1, 1][:d], [4, 2, 2][:d], cell), 0, 2 * k, 0))
        elements += [gp.Element(f"y > {2 * k} and y < {2 * k + 1}", **keys)] if keys else []
        wanted += bent(meshes[-1], material, [2 * k], backend="cpu", solver={}, **keys)
    heights = range(0, 2 * len(beams), 2)
    found = bent(
        joined(*meshes), material, heights, backend=backend, solver=solver, elements=elements
    )
    assert found == pytest.approx(wanted, rel=1e-8)
    assert np.diff(np.sort(wanted)).min() > 1e-6 * max(wanted)


def test_parts_with_different_elements_bend_as_each_does_alone():
    assert_each_beam_is_as_if_alone(BEAMS[:2], 2, ELASTIC)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "assembly", "linear"),
    [(2, "fused", "multigrid-cg"), (2, "sparse", "direct"), (3, "fused", "multigrid-cg")],
)
def test_all_elements_in_one_yielding_model(d, assembly, linear, backend):
    assert_each_beam_is_as_if_alone(BEAMS, d, YIELDING, backend, assembly=assembly, linear=linear)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["quad4", "hex8"])
def test_four_formulations_that_share_nodes_pass_the_patch_test(cell):
    mesh = distorted_box(CELL_TYPES[cell])
    names = ["incompatible", "reduced", "b-bar"]
    cells = {name: np.arange(k, mesh.cell_count, 4) for k, name in enumerate(names)}
    mesh = replace(mesh, groups={name: Group(mesh.nodes_of(c), c) for name, c in cells.items()})
    field = {"ux": "1e-3 * x + 2e-3 * y", "uy": "-1e-3 * y", "uz": "3e-3 * x"}
    edge = gp.Support("boundary", **dict(list(field.items())[: mesh.dimension]))
    elements = [gp.Element(name, formulation=name) for name in names]
    model = gp.Model(mesh, ELASTIC, edge, elements=elements)
    assert len(formulations_of(model).listed) == 4
    stress = gp.solve(model, backend="cpu").fields()["stress"]
    wanted = ELASTIC.shear * np.array([2e-3, -2e-3, 0, 2e-3, 0, 3e-3 * (mesh.dimension == 3)])
    assert stress == pytest.approx(np.tile(wanted, (len(stress), 1)), abs=1e-7)


def strip(element="Q1", **options):
    mesh = gp.box_mesh([4, 1], [4, 2], element)
    return gp.Model(mesh, ELASTIC, rollers(2), gp.BodyForce([3, -5]), **options)


def test_an_element_keeps_the_models_keys_that_it_does_not_set():
    elements = [gp.Element("x < 1", quadrature=4), gp.Element("x > 2", formulation="incompatible")]
    model = strip(formulation="b-bar", quadrature=9, elements=elements)
    counts = formulations_of(model).cell_counts
    assert {(each.name, each.point_count): n for each, n in counts.items()} == {
        ("b-bar", 4): 2, ("b-bar", 9): 2, ("incompatible", 9): 4,
    }  # fmt: skip
    report = gp.check(model, backend="cpu")
    assert (report["points"], report["selections"]["element[1]"]) == (62, "4 cells")


@pytest.mark.parametrize(
    ("cell", "elements", "words"),
    [
        ("Q1", [("x < 2", {})], r"element\[0\]: it sets nothing"),
        ("Q1", [("x > 9", {"quadrature": 9})], r"element\[0\].region: .*selects no"),
        ("Q1", [("x < 2", {"formulation": "bbar"})], "Did you mean 'b-bar'"),
        ("Q2", [("x < 2", {"formulation": "reduced"})], r"element\[0\].formulation: it is for"),
        ("Q1", [("x < 2", {"quadrature": 5})], r"element\[0\].quadrature: .*Choose from 4, 9"),
        ("Q1", [("x < 2", {"formulation": "reduced", "quadrature": 4})], "has one point"),
        ("Q1", [("x < 2", {"quadrature": 9}), ("x > 1", {"quadrature": 4})], "do not overlap"),
    ],
)
def test_a_mistaken_element_is_refused(cell, elements, words):
    model = strip(cell, elements=[gp.Element(region, **keys) for region, keys in elements])
    with pytest.raises(gp.InputError, match=words):
        gp.check(model, backend="cpu")


@pytest.mark.slow
def test_cells_come_and_go_beside_reduced_ones():
    elements = [
        gp.Element("x < 1", formulation="reduced"), gp.Element("x > 2", formulation="incompatible"),
    ]  # fmt: skip
    model = strip(elements=elements, probes=gp.Probe("p", [3, 1]))
    staged = gp.solve(model.replace(stages=[gp.Stage(), gp.Stage(remove="x > 3")]), backend="cpu")
    short = gp.solve(model.replace(mesh=gp.box_mesh([3, 1], [3, 2], "Q1")), backend="cpu")
    for column in ("p.ux", "p.uy"):
        assert staged.history[column][-1] == pytest.approx(short.history[column][-1], rel=1e-9)


def test_a_refined_model_keeps_the_region_of_an_element():
    model = strip("P2", elements=gp.Element("y > 0.3 * x", quadrature=3))

    def area(model):
        formulations, mesh = formulations_of(model), model.mesh
        parts = {f.point_count: c for f, c in formulations.split(np.arange(mesh.cell_count))}
        return replace(mesh, blocks=(mesh.block_of(mesh.blocks[0].type, parts[3]),)).measure

    assert area(refined(model, np.arange(16))) == pytest.approx(area(model), rel=1e-12)


@pytest.mark.slow
def test_a_run_resumes_only_with_the_same_elements(tmp_path):
    def model(*legs, **keys):
        elements = [gp.Element(keys.pop("region", "x < 2"), **keys)] if keys else []
        steps, output = gp.Steps([0, *legs], 2), gp.Output(plots=False)
        changes = {"materials": YIELDING, "loads": gp.Traction("x == 4", [300, 9])}
        return strip(elements=elements, steps=steps, output=output).replace(**changes)

    gp.solve(model(1, formulation="incompatible"), tmp_path, backend="cpu")
    for keys in ({}, {"formulation": "b-bar"}, {"formulation": "incompatible", "region": "x > 2"}):
        with pytest.raises(gp.InputError, match="changed since the checkpoint, in element"):
            gp.solve(model(1, **keys), tmp_path, backend="cpu", resume=True)
    longer = model(1, 0, formulation="incompatible")
    resumed = gp.solve(longer, tmp_path, backend="cpu", resume=True).fields()["stress"]
    assert resumed == pytest.approx(gp.solve(longer, backend="cpu").fields()["stress"], abs=1e-6)


def test_a_case_file_has_elements(tmp_path):
    case = small_case(tmp_path)
    case.write_text(case.read_text() + '[[element]]\nregion = "x < 1"\nquadrature = 9\n')
    (element,) = gp.read_case(case, {"element.quadrature": 4}).elements
    assert (element.region, element.formulation, element.quadrature) == ("x < 1", None, 4)


# Orders


def two_parts(left, right, d=2):
    meshes = [gp.box_mesh([1] * d, [n] * d, cell) for cell, n in ((left, 2), (right, 1))]
    return joined(meshes[0], shifted(meshes[1], 1, 0, 0))


@pytest.mark.parametrize(("left", "right", "d"), [("Q1", "Q2", 2), ("P2", "Q1", 3)])
def test_linear_and_quadratic_cells_may_not_share_an_edge(left, right, d):
    mesh = two_parts(left, right, d)
    cells = {block.type.name: block.nodes for block in mesh.blocks}
    with pytest.raises(gp.InputError, match=r"the linear cell .* meets the quadratic cell .* tie"):
        gp.mesh_from_arrays(mesh.points, cells, merge=True)


@pytest.mark.parametrize(
    ("element", "words"),
    [
        ({"x < 0.5": "Q2"}, "element: the mesh mixes cells of first and second order"),
        ({"x < 1": "Q2", "x < 0.5": "Q1"}, "two orders"),
        ({"x > 1": "P1"}, "cannot be lowered"),
        ("Q1", "cannot be lowered"),
        ({"x < 1": "Q3"}, "is not known"),
    ],
)
def test_a_mistaken_order_is_refused(element, words):
    with pytest.raises(gp.InputError, match=words):
        with_element(two_parts("Q1", "Q2"), element)


@pytest.mark.parametrize(
    ("right", "element", "counts"),
    [("Q1", {"x < 1": "Q2"}, {"quad8": 4, "quad4": 1}), ("Q2", "Q2", {"quad8": 5})],
)
def test_groups_and_labels_follow_the_cells_when_part_of_a_mesh_is_raised(right, element, counts):
    mesh = two_parts("Q1", right)
    cells, top = np.array([0, 4]), select_facets(mesh, "y == 1")
    groups = {"some": Group(mesh.nodes_of(cells), cells), "top": Group(cells[:0], facets=top)}
    raised = with_element(replace(mesh, groups=groups), element)
    assert raised.cell_counts == counts
    assert raised.centroids[np.argsort(raised.cell_labels)] == pytest.approx(mesh.centroids)
    some = raised.groups["some"]
    assert sorted(raised.cell_labels[some.cells]) == [0, 4]
    assert np.array_equal(some.nodes, raised.nodes_of(some.cells))
    wanted = select_facets(raised, "y == 1")
    assert sorted(raised.groups["top"].facets.tolist()) == sorted(wanted.tolist())


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
@pytest.mark.parametrize(("left", "d"), [("Q2", 2), ("P2", 3)])
def test_tied_parts_of_two_orders_carry_a_uniform_stress(left, d, linear, tmp_path):
    model = gp.Model(
        two_parts(left, "Q1", d), ELASTIC, rollers(d), gp.Pressure("x == 2", -100),
        constraints=gp.Tie("seam", "x == 1", side="x > 1"), formulation="incompatible",
        probes=gp.Probe("tip", [2, 1, 1][:d]), solver=gp.Solver(linear=linear, tolerance=1e-11),
        kind="plane-stress" if d == 2 else None,
    )  # fmt: skip
    mesh, part = model.mesh, model.mesh.groups["part0"].nodes
    groups = {"seam": Group(part[mesh.points[part, 0] == 1])}
    gp.solve(model.replace(mesh=replace(mesh, groups=groups)), tmp_path, backend="cpu")
    result = gp.load_result(tmp_path)
    assert result.mesh.cell_counts == mesh.cell_counts
    assert result.fields()["stress"][:, 0] == pytest.approx(100, rel=1e-7)
    assert result.history["tip.ux"][-1] == pytest.approx(200 / STEEL["young"], rel=1e-7)


def test_a_mesh_of_two_orders_is_not_refined():
    model = gp.Model(
        two_parts("P1", "P2"), YIELDING, gp.Support("y == 0", ux=0, uy=0), gp.BodyForce([0, -1]),
        analysis=gp.Analysis("limit-load", refine=1), allow_touching=True,
    )  # fmt: skip
    with pytest.raises(gp.InputError, match="two orders cannot be refined"):
        gp.check(model, backend="cpu")
