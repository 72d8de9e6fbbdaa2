"""The README's lug and hook, with fused kernels and multigrid, beside CalculiX 2.20.

The bracket takes the same path in `test_reference.test_every_case_with_multigrid`.
"""

import pytest

import gpuplast as gp
from benchmarks.peers.calculix import watched_node
from tests.support import ROOT, relative_error

pytestmark = pytest.mark.slow

TUNED = {"solver.assembly": "fused", "solver.linear": "multigrid-cg"}
# The largest displacement after each increment, from `ccx hook` with U printed for all nodes.
HOOK = [0.3006506, 0.6013012, 1.117576, 1.475364]
# uy at the node nearest the probe, from `benchmarks.peers.calculix.run_calculix` with the support
# unnamed.
LUG = [
    0.01298909, 0.02597818, 0.03896726, 0.05246777, 0.06854919, 0.08952016, 0.1350274, 0.4401985,
    0.3882422, 0.3361794,
]  # fmt: skip


def tuned_history(model, backend):
    result = gp.solve(model, backend=backend)
    path = [result.summary[key] for key in ("backend", "assembly", "linear")]
    assert path == [backend, *TUNED.values()]
    yields = result.history["plastic_points"] > 0  # an elastic step may only scale the last one
    assert yields.any()
    assert result.history["linear_iterations"][yields].all()
    assert result.history["plastic_points"].max() > 0
    return result.history


def test_the_hook(backend):
    history = tuned_history(gp.read_case(ROOT / "examples/hook.inp", TUNED), backend)
    # The third increment differs by 1.4e-5, with a direct solver too, and the others by under 1e-6.
    assert relative_error(history["max_displacement"], HOOK) < 5e-5
    assert history["SHANK.fy"][-1] == pytest.approx(17000, rel=1e-6)


def test_the_lug():
    model = gp.read_case(ROOT / "examples/lug.toml", TUNED)
    at_the_node = gp.Probe("node", model.mesh.points[watched_node(model)].tolist())
    history = tuned_history(model.replace(probes=at_the_node), "cpu")
    assert relative_error(history["node.uy"], LUG) < 1e-6
