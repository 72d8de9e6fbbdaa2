"""NLGEOM and *HYPERELASTIC in each dialect. The brick is `test_jobs`'s."""

import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from tests.generators.decks.tables import read_tables
from tests.io.decks.test_jobs import FREE_SIDES, MESH, deck, pulls, saved
from tests.io.decks.test_step_changes import ADD, REMOVE, TWIN

STRETCH = 1.3
PULL = f"*BOUNDARY\nTIP, 1, 1, {2 * (STRETCH - 1):.3f}"
FINITE = "*STEP, NLGEOM\n"
ELASTIC = "*ELASTIC\n1000, 0\n"
NEO_HOOKE = "*HYPERELASTIC, NEO HOOKE\n50, 0.001\n"


def with_openings(*parameters, material=ELASTIC):
    steps = "".join(f"*STEP{each}\n*STATIC\n{PULL}\n*END STEP\n" for each in parameters)
    return MESH.replace(ELASTIC, material) + steps


def read(folder, text, dialect="calculix", **options):
    return gp.read_case(saved(folder, text), dialect=dialect, **options)


@pytest.mark.parametrize(
    ("dialect", "openings", "material", "strain", "said"),
    [
        ("calculix", [", NLGEOM", ""], ELASTIC, "finite", ""),
        ("calculix", [", NLGEOM=NO", ""], ELASTIC, "small", ""),
        ("calculix", [""], NEO_HOOKE, "finite", ""),
        ("calculix", ["", ", NLGEOM"], ELASTIC, "finite", "line 38 is the first with NLGEOM"),
        ("calculix", [""], f"{ELASTIC}*MATERIAL, NAME=R\n{NEO_HOOKE}*MATERIAL, NAME=S\n", "small",
         "would switch NLGEOM on in ccx"),
        ("abaqus", [", NLGEOM=YES", ", NLGEOM=NO"], ELASTIC, "finite", ""),
        ("abaqus", [", NLGEOM=NO", ", NLGEOM=YES"], NEO_HOOKE, "finite", "of the step before"),
    ],
)  # fmt: skip
def test_what_switches_nlgeom_on(tmp_path, caplog, dialect, openings, material, strain, said):
    model = read(tmp_path, with_openings(*openings, material=material), dialect)
    assert (model.strain, model.watch_rotation) == (strain, False)
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize(
    ("dialect", "text", "words"),
    [
        ("calculix", with_openings(", NLGEOM", ", NLGEOM=NO"), "line 38: NLGEOM=NO after a step"),
        ("calculix", with_openings(", NLGEOM=NO", material=NEO_HOOKE), "needs NLGEOM"),
        ("abaqus", with_openings("", material=NEO_HOOKE), r"line 29: \*HYPERELASTIC needs NLGEOM"),
        ("abaqus", with_openings(", NLGEOM=OFF"), "NLGEOM=OFF is not supported"),
        ("abaqus", deck("*CLOAD, FOLLOWER\nTIP, 1, 1", opening=FINITE), "with FOLLOWER"),
        ("abaqus", deck("*DSLOAD\nEND, TRVEC, 1, 1, 0, 0", opening=FINITE), "a TRVEC that turns"),
        *[
            ("abaqus", with_openings(", NLGEOM", material=f"*HYPERELASTIC{card}\n"), words)
            for card, words in (
                (", NEO HOOKE\n50, 0", "element 5 is not hybrid"),
                (", NEO HOOKE\n-50, 1", "shear modulus at rest is not positive"),
                (", OGDEN, N=2\n50, 2, 0, 0, 1, 1", "divides by a constant that is 0"),
                (", ARRUDA-BOYCE\n50, 0, 1", "divides by a constant that is 0"),
                (", NEO HOOKE\n50, -1", "a D is negative"),
                (", NEO HOOKE, N=2\n50, 1", "with N=2 is not supported"),
                (", NEO HOOKE, YEOH\n50, 1", "two forms"),
                (", N=4\n50, 1", "N=4 is not supported"),
                (", MARLOW", "with MARLOW is not supported"),
                (", YEOH\n50, 0, 0, 0, 1", "a later D is not 0"),
                ("\n50, 1, 1\n*PLASTIC\n1, 0", r"\*PLASTIC beside \*HYPERELASTIC"),
            )
        ],
    ],
    ids=lambda value: value[:25] if len(value) < 99 else "",
)
def test_what_cannot_be_run_as_written_is_refused(tmp_path, dialect, text, words):
    with pytest.raises(gp.InputError, match=words):
        read(tmp_path, text, dialect)


@pytest.mark.parametrize(
    ("dialect", "strain", "force"),
    [
        ("calculix", (STRETCH**2 - 1) / 2, 1000 * STRETCH * (STRETCH**2 - 1) / 2),
        ("abaqus", np.log(STRETCH), 1000 * np.log(STRETCH) / STRETCH),
    ],
)
def test_each_dialect_has_its_own_strain_and_elasticity(tmp_path, dialect, strain, force):
    """The brick keeps its section of 1, so its true stress is the force."""
    requests = "*EL PRINT, ELSET=E\nS, E, ME\n*EL FILE\nE"
    path = saved(tmp_path, deck(f"{PULL}\n{requests}", opening=FINITE))
    assert ccx.main([str(path), f"--dialect={dialect}"]) == 0
    tables = read_tables(path)
    assert tables["dat stresses E", 1][5, 1][0] == pytest.approx(force, rel=1e-6)
    for name in ("dat strains E", "dat mechanical strains E"):
        assert tables[name, 1][5, 8] == pytest.approx([strain, 0, 0, 0, 0, 0], abs=1e-6)
    assert tables["frd TOSTRAIN", 1][17,][0] == pytest.approx(strain, rel=1e-5)


@pytest.mark.parametrize("dialect", ["calculix", "abaqus"])
def test_free_expansion_is_no_mechanical_strain(tmp_path, dialect):
    more = "*EXPANSION\n1e-3\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n"
    text = deck("*TEMPERATURE\nALL, 100\n*EL PRINT, ELSET=E\nE, ME", more=more, opening=FINITE)
    path = saved(tmp_path, text.replace(*FREE_SIDES))
    assert ccx.main([str(path), f"--dialect={dialect}"]) == 0
    tables, total = read_tables(path), 0.105 if dialect == "calculix" else 0.1
    assert tables["dat strains E", 1][5, 1][:3] == pytest.approx([total] * 3)
    assert tables["dat mechanical strains E", 1][5, 1] == pytest.approx([0] * 6, abs=1e-8)


def test_the_mechanical_strain_of_added_elements_counts_from_their_adding(tmp_path):
    further = "*BOUNDARY\nTIP, 1, 1, 0.86\n*EL PRINT, ELSET=TWIN\nME"
    path = saved(tmp_path, deck(REMOVE + PULL, ADD, further, more=TWIN, opening=FINITE))
    assert ccx.main([str(path), "--dialect=calculix"]) == 0
    found = read_tables(path)["dat mechanical strains TWIN", 3][6, 1]
    assert found == pytest.approx([(1.1**2 - 1) / 2, 0, 0, 0, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("card", "kind", "keys"),
    [
        ("\n3, 1, 0.5", gp.Polynomial, {"c10": 3, "c01": 1, "c20": None, "bulk_modulus": 4}),
        (", N=3\n1, 2, 3, 4, 5, 6, 7, 8\n9, 0.5, 0, 7", gp.Polynomial,
         {"c11": 4, "c02": 5, "c21": 7, "c03": 9, "bulk_modulus": 4, "d2": None, "d3": 7}),
        (", REDUCED POLYNOMIAL, N=4\n1, 2, 3, 4, 0.5, 6, 7, 8\n20", gp.Polynomial,
         {"c40": 4, "c01": None, "d4": 8}),
        (", OGDEN, N=2\n1, 2, 3, -4, 0.5", gp.Ogden, {"alpha1": 2, "mu2": 3, "alpha2": -4}),
        (", ARRUDA-BOYCE\n1, 2, 0.5", gp.ArrudaBoyce, {"locking_stretch": 2, "bulk_modulus": 4}),
    ],
)  # fmt: skip
def test_each_constant_of_rubber_has_its_place(tmp_path, card, kind, keys):
    text = with_openings(", NLGEOM", material=f"*HYPERELASTIC{card}\n")
    (material,) = read(tmp_path, text, "abaqus").materials
    assert type(material) is kind
    assert {key: getattr(material, key) for key in keys} == keys


def test_rubber_may_depend_on_temperature(tmp_path):
    card = "*HYPERELASTIC, NEO HOOKE\n50, 0.001, 0\n30, 0.002, 100\n"
    text = with_openings("", material=f"{card}*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 50\n")
    middle = with_openings("", material=f"*HYPERELASTIC, NEO HOOKE\n40, {2 / 1500}\n")
    assert pulls(tmp_path, text) == pytest.approx(pulls(tmp_path, middle))


@pytest.mark.parametrize("element", ["C3D8H", "C3D8RH"])
def test_a_hybrid_brick_with_no_d1_keeps_its_volume(tmp_path, element):
    text = with_openings(", NLGEOM", material=NEO_HOOKE.replace("0.001", "0"))
    text = text.replace("C3D8", element).replace(*FREE_SIDES)
    wanted = 100 * (STRETCH - STRETCH**-2)
    assert pulls(tmp_path, text, dialect="abaqus")[-1] == pytest.approx(wanted, rel=1e-6)


def test_in_calculix_no_d1_means_a_poissons_ratio_of_0_475(tmp_path, caplog):
    text = with_openings("", material=NEO_HOOKE.replace("0.001", "0"))
    assert read(tmp_path, text).materials[0].bulk_modulus == pytest.approx(2000)
    (linear,) = read(tmp_path, text, small_strain=True).materials
    assert (type(linear), linear.poisson) == (gp.Elastic, pytest.approx(0.475, abs=5e-4))
    assert linear.young / (2 + 2 * linear.poisson) == pytest.approx(100)
    assert "is run as *ELASTIC" in caplog.text


@pytest.mark.parametrize("began_small", [True, False])
def test_a_run_resumes_only_with_the_strain_that_it_began_with(tmp_path, began_small):
    path, quiet = saved(tmp_path, deck(PULL, opening=FINITE)), {"output.plots": False}
    gp.solve(gp.read_case(path, quiet, small_strain=began_small), tmp_path / "run", backend="cpu")
    saved(tmp_path, deck(PULL, "*BOUNDARY\nTIP, 1, 1, 0.2", opening=FINITE))
    same, other = (
        gp.read_case(path, quiet, small_strain=k) for k in (began_small, not began_small)
    )
    with pytest.raises(gp.InputError, match="has changed since the checkpoint"):
        gp.solve(other, shutil.copytree(tmp_path / "run", tmp_path / "copy"), resume=True)
    history = gp.solve(same, tmp_path / "run", backend="cpu", resume=True).history
    assert -history["X0.fx"][-1] == pytest.approx(100 if began_small else 1000 * 1.1 * 0.105)


def test_an_axial_spring_turns_with_its_line(tmp_path):
    """It starts along y, 3 long, and its end at node 13 moves 4 along x."""
    spring = (
        "*NODE\n99, 2, 4, 0\n*ELEMENT, TYPE=SPRINGA, ELSET=S\n9, 13, 99\n*SPRING, ELSET=S\n\n10.\n"
    )
    moves = "*BOUNDARY\nALL, 1, 1, 4\nX0, 1, 1, 4\nPIN, 1, 3"
    text = deck(moves, more=f"{spring}*NSET, NSET=PIN\n99\n", opening=FINITE)
    history = gp.solve(read(tmp_path, text), backend="cpu").history
    assert [history[f"PIN.f{axis}"][-1] for axis in "xy"] == pytest.approx([-16, 12])


RIKS = "*STATIC, RIKS\n0.1, 1, , , {}\n"


def test_riks_follows_a_load_past_its_peak(tmp_path):
    """St Venant's force in compression peaks at E / √27, at the stretch 1 / √3."""
    text = deck("*CLOAD\nTIP, 1, -25", opening=FINITE, static=RIKS.format(", 12, 1, -1.2"))
    history = gp.solve(read(tmp_path, text), backend="cpu").history
    stretches = 1 - history["max_displacement"] / 2
    assert history["load_factor"][1:] == pytest.approx((5 * stretches * (1 - stretches**2))[1:])
    assert history["load_factor"].max() == pytest.approx(10 / 27**0.5, rel=0.01)
    assert stretches[-1] < 0.41


def test_riks_ends_at_its_largest_factor_in_the_files_of_ccx(tmp_path):
    path = saved(tmp_path, deck("*CLOAD\nTIP, 1, 1", static=RIKS.format(2.5)))
    assert ccx.main([str(path)]) == 0
    *_, last = (table for (name, _), table in read_tables(path).items() if name == "frd DISP")
    assert last[12,][0] == pytest.approx(2 * 10 / 1000)
    assert gp.read_case(path, {"analysis.max_displacement": 9}).analysis.max_factor == 2.5


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (["*CLOAD\nTIP, 1, 1", ""], "RIKS before the last step"),
        ([PULL], r"changes the value of a \*BOUNDARY"),
        (["*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 1"], "not supported in a step with RIKS"),
    ],
)
def test_what_riks_cannot_scale_is_refused(tmp_path, steps, words):
    with pytest.raises(gp.InputError, match=words):
        read(tmp_path, deck(*steps, static=RIKS.format(1)))
