"""CAD files and polygons become good quadratic meshes, with groups that a user can name."""

import numpy as np
import pytest
from matplotlib.image import imread

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.mesh.builders.polygons import snapped, warn_of_slits
from gpuplast.mesh.facets import boundary_facets, facet_corners
from gpuplast.mesh.quality import tangled_cells
from tests.io.geometry.test_terrain import volume
from tests.support import import_gmsh

slow = pytest.mark.slow
CLAY = [[0, 0], [40, 0], [40, 5], [0, 5]]
FILL = [[10, 5], [30, 5], [24, 9], [16, 9]]
PLATE_VOLUME = (60 * 30 - np.pi * 5**2) * 8


@pytest.fixture(scope="module")
def drawings(tmp_path_factory):
    gmsh, folder = import_gmsh(), tmp_path_factory.mktemp("drawings")
    occ = gmsh.model.occ

    def save(*names):
        occ.synchronize()
        for name in names:
            gmsh.write(str(folder / name))
        gmsh.clear()

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ.cut(
            [(3, occ.addBox(0, 0, 0, 60, 30, 8))], [(3, occ.addCylinder(40, 15, 0, 0, 0, 8, 5))]
        )
        save("plate.step", "plate.brep", "plate.iges")
        occ.addBox(0, 0, 0, 2, 2, 1), occ.addBox(0.5, 0.5, 1, 1, 1, 1)
        save("two.step")
        occ.cut([(3, occ.addBox(0, 0, 0, 4, 4, 4))], [(3, occ.addSphere(2, 2, 2, 1.5))])
        occ.addSphere(2, 2, 2, 1), occ.addRectangle(0, 5, 0, 2, 3)
        save("rattle.iges")
        occ.addBox(0, 0, 0, 1, 1, 1), occ.addBox(1, 0, 0, 1, 1, 1)
        save("twins.iges")
        occ.addBox(0, 0, 0, 2, 2, 2), occ.addBox(1, 1, 1, 2, 2, 2)
        save("overlap.step")
        occ.addDisk(0, 0, 0, 3, 3)
        save("disc.step")
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))]), occ.remove([(2, 6)])
        save("cup.step")
    finally:
        gmsh.finalize()
    (folder / "broken.step").write_bytes((folder / "plate.step").read_bytes()[:3000])
    return folder


@pytest.fixture(autouse=True)
def _needs_gmsh():
    import_gmsh()


@pytest.mark.parametrize(
    "suffix", ["step", pytest.param("brep", marks=slow), pytest.param("iges", marks=slow)]
)
def test_a_part(suffix, drawings):
    mesh = gp.read_mesh(drawings / f"plate.{suffix}", size=10)
    assert list(mesh.cell_counts) == ["tet10"]
    assert mesh.measure == pytest.approx(PLATE_VOLUME, rel=1e-4)
    assert not len(tangled_cells(mesh, np.arange(mesh.cell_count)))
    faces = [group for name, group in mesh.groups.items() if name.startswith("face_")]
    assert len(faces) == 7
    assert sum(len(face.facets) for face in faces) == len(boundary_facets(mesh))


def radial_errors(mesh):
    by_face = [mesh.points[group.nodes, :2] - [40, 15] for group in mesh.groups.values()]
    return [np.abs(np.linalg.norm(arms, axis=1) - 5).max() for arms in by_face]


@slow
def test_refining_follows_the_true_faces_and_sizes_are_heeded(drawings):
    coarse = gp.read_mesh(drawings / "plate.step", size=15)
    fine = gp.read_mesh(drawings / "plate.step", size=15, refine=1)
    assert fine.cell_count == 8 * coarse.cell_count
    assert min(radial_errors(fine)) < 1e-9
    bore = list(coarse.groups)[np.argmin(radial_errors(coarse))]
    graded = gp.read_mesh(drawings / "plate.step", size=15, sizes={bore: 1})
    assert len(graded.groups[bore].facets) == pytest.approx(np.pi * 10 * 8 / 0.433, rel=0.2)
    assert 500 < gp.read_mesh(drawings / "plate.step").cell_count < 30_000


@slow
def test_solids_that_touch_are_bonded_only_on_request(drawings):
    apart, bonded = (gp.read_mesh(drawings / "two.step", merge=m, size=1) for m in (False, True))
    assert apart.groups.keys() == bonded.groups.keys()
    common = [
        np.intersect1d(*(m.groups[f"solid_{k}"].nodes for k in "12")) for m in (apart, bonded)
    ]
    assert not len(common[0])
    assert np.array_equal(common[1], bonded.groups["face_11"].nodes)
    top = bonded.groups["face_6"]  # what lies open of it takes a pressure
    a, b, c = bonded.points[facet_corners(bonded, top.facets)[:, :3].T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(4 - 1)
    supports = gp.Support("z == 0", ux=0, uy=0, uz=0)
    with pytest.raises(gp.InputError, match=r"touches another.*mesh\.merge"):
        gp.check(gp.Model(apart, gp.Elastic(young=1, poisson=0), supports))


@slow
def test_loose_faces_are_sewn_into_all_their_solids_and_cavities(drawings, caplog):
    mesh = gp.read_mesh(drawings / "rattle.iges", size=1)
    volumes = sorted(volume(mesh, name) for name in mesh.groups if name.startswith("solid"))
    assert volumes == pytest.approx([4 / 3 * np.pi, 64 - 4.5 * np.pi], rel=2e-3)
    assert "faces that bound no solid, with an area of 6." in caplog.text


@slow
def test_solids_that_overlap_are_bonded_with_a_warning(drawings, caplog):
    assert gp.read_mesh(drawings / "overlap.step", merge=True, size=2).measure == pytest.approx(15)
    assert "These parts overlap: solid_1, solid_2" in caplog.text


@pytest.mark.parametrize(("rows", "is_open"), [(1, False), (2, True)])
def test_merging_warns_of_a_joint_that_it_closes_only_at_the_rim(rows, is_open, caplog):
    left, right = gp.box_mesh([1, 1], [1, 1], "Q1"), gp.box_mesh([1, 1], [1, rows], "Q1")
    cells = np.vstack([left.blocks[0].nodes, right.blocks[0].nodes + left.node_count])
    points = np.vstack([left.points, right.points + np.array([1, 0])])
    gp.mesh_from_arrays(points, {"quad4": cells}, merge=True)
    assert ("the joint is open at (1, 0.5)" in caplog.text) == is_open == bool(caplog.text)


@slow
def test_a_script_keeps_its_groups_and_sizes(tmp_path, caplog):
    (tmp_path / "a.geo").write_text(
        "Point(1) = {0, 0, 0, 1}; line[] = Extrude {4, 0, 0} { Point{1}; Layers{4}; };\n"
        "face[] = Extrude {0, 1, 0} { Curve{line[1]}; Layers{2}; Recombine; };\n"
        'Physical Surface("web") = face[1]; Physical Curve("base") = line[1];\n'
        "Extrude {0, -1, 0} { Curve{line[1]}; }\n"
    )
    mesh = gp.read_mesh(tmp_path / "a.geo")
    assert mesh.cell_counts == {"quad8": 8}
    assert (len(mesh.groups["web"].cells), len(mesh.groups["base"].facets)) == (8, 4)
    assert "leaves out face_9, which no physical group holds" in caplog.text


@slow
def test_a_flat_drawing_is_a_plane_model_only_on_request(drawings):
    with pytest.raises(gp.InputError, match=r"no solid.*model\.kind"):
        gp.read_mesh(drawings / "disc.step")
    assert main(["info", str(drawings / "disc.step")]) == 0  # which has no case to ask in
    case = drawings / "disc.toml"
    case.write_text('mesh.file = "disc.step"\nmodel.kind = "plane-stress"\n')
    assert gp.read_case(case).mesh.measure == pytest.approx(9 * np.pi, rel=1e-6)


@slow
@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("cup.step", {}, "holds no solid"),
        ("twins.iges", {}, "lie on each other.*STEP"),
        ("broken.step", {}, "Gmsh cannot read|holds no solid"),
        ("plate.step", {"size": 0.004}, "do not fit in memory.*millimetres"),
        ("plate.step", {"sizes": {"hole": 1}}, "'hole', which is no group"),
        ("plate.step", {"dimension": 2}, "the model is 2D"),
        ("plate.step", {"element": "Q2", "size": 20}, "a solid gets tetrahedra"),
    ],
)
def test_bad_drawings(name, keys, message, drawings):
    with pytest.raises(gp.InputError, match=message):
        gp.read_mesh(drawings / name, **keys)


def test_without_gmsh_the_message_gives_the_command(drawings, monkeypatch):
    monkeypatch.setattr("gpuplast.io.geometry.mesher.find_spec", lambda name: None)
    with pytest.raises(gp.InputError, match=r'pip install "gpuplast\[mesh\]"'):
        gp.read_mesh(drawings / "plate.step")


def test_one_of_the_sizes_can_be_set_for_a_run(drawings):
    case = drawings / "sized.toml"
    case.write_text('mesh = { file = "plate.step", size = 20 }\n')
    with pytest.raises(gp.InputError, match=r"sizes\.face_1: -1"):
        gp.read_case(case, {"mesh.sizes.face_1": -1})


def test_a_cad_file_is_no_case(drawings, capsys):
    assert main(["run", str(drawings / "plate.step")]) == 2
    assert "gmsh -3 -order 2 plate.step" in " ".join(capsys.readouterr().err.split())


@slow
def test_the_faces_are_drawn_before_the_case_is_complete(drawings, tmp_path):
    mesh, picture = gp.read_mesh(drawings / "plate.step", size=15), tmp_path / "faces.png"
    steel = gp.Elastic(young=1, poisson=0)
    with pytest.raises(gp.InputError, match="free to move"):
        gp.check(gp.Model(mesh, steel), plot=picture)
    height = len(imread(picture))
    gp.check(gp.Model(mesh, steel, gp.Support("face_1", ux=0, uy=0, uz=0)), plot=picture)
    assert len(imread(picture)) > height
    assert main(["check", str(drawings / "plate.step"), "--plot", str(picture)]) == 0
    assert len(imread(picture)) == height


def test_polygons_with_zones_at_map_coordinates():
    shift = np.array([431_000.0, 5_200_000.0])
    zones = {"pit": np.array([[0, 3], [14.5, 3], [14.5, 20], [0, 20]]) + shift}
    polygons = {"clay": CLAY + shift, "fill": FILL + shift}
    mesh = gp.polygon_mesh(polygons, 2, zones=zones, sizes={"fill": 1})
    assert list(mesh.cell_counts) == ["tri6"]
    areas = {name: volume(mesh, name) for name in ("clay", "fill", "pit")}
    assert areas == pytest.approx({"clay": 200, "fill": 56, "pit": 29 + 4.5 * 3 / 2})
    assert areas["fill"] / len(mesh.groups["fill"].cells) == pytest.approx(0.433, rel=0.2)


@slow
@pytest.mark.parametrize("rounded", [3.333, 3.334])
def test_a_rounded_corner_on_a_slope_leaves_no_gap(rounded):
    polygons = {"rock": [[0, 0], [30, 0], [30, 10]], "fill": [[10, rounded], [30, 10], [10, 10]]}
    mesh = gp.polygon_mesh(polygons, 100, element="P1")
    common = np.intersect1d(*(group.nodes for group in mesh.groups.values()))
    assert mesh.points[common, 0].min() == 10
    assert mesh.measure == pytest.approx(150 + 200 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([[10, 5], [30, 9], [30, 5], [10, 9]], r"fill: it crosses or touches itself at \(20, 7\)"),
        ([[10, 5], [30, 5], [20, 5]], "touches itself"),
        ([[10, 5], [30, 5], [10, 5]], "no area"),
        ([[10, 5, 0], [30, 5, 0]], "2 values"),
        pytest.param([[10, 4], [30, 4], [20, 9]], "'clay' and 'fill' overlap", marks=slow),
        pytest.param([[10, 1], [30, 1], [20, 2]], r"overlap, around \(20, 1.33.*zones", marks=slow),
    ],
)
def test_bad_polygons(second, message):
    with pytest.raises(gp.InputError, match=message):
        gp.polygon_mesh({"clay": CLAY, "fill": second})


@pytest.mark.parametrize(
    ("upper", "has_slit"),
    [
        ([[0, 5], [100, 5.1], [100, 9], [0, 9]], True),
        ([[20, 5], [80, 5], [80, 5.1], [20, 5.1]], False),  # a thin slab
        ([[0, 5], [100.1, 5], [100.1, 9], [0, 9]], False),  # an overhang
    ],
)
def test_a_slit_between_polygons_warns(upper, has_slit, caplog):
    clay = np.array([[0, 0], [100, 0], [100, 5], [0, 5]])
    warn_of_slits(snapped({"clay": 1.0 * clay, "fill": np.array(upper)}))
    assert ("'fill' at (100, 5.1) misses 'clay' by 0.1" in caplog.text) == has_slit
    assert bool(caplog.text) == has_slit
