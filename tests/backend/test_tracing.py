"""Array code and its kernel agree on each back end, or the code is refused."""

import numpy as np
import pytest

from gpuplast.backend import select_backend
from gpuplast.backend.tracing import Max, Sum, UntraceableError, trace
from gpuplast.backend.tracing.graph import EXACT, LIBRARY
from gpuplast.materials.roots import find_root

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.5, np.inf, -np.inf, np.nan]
UFUNCS = [
    *LIBRARY, *EXACT, "maximum", "minimum", "sign", "isnan", "isinf", "isfinite", "heaviside",
    "square", "reciprocal", "greater", "less_equal", "not_equal", "logical_xor", "degrees",
]  # fmt: skip
KNOTS, HEIGHTS = np.array([-1.0, 0.0, 0.3, 2.0]), np.array([4.0, 1.0, 1.5, -2.0])


def ufuncs(xp, a, out):
    for k, name in enumerate(UFUNCS):
        out[k] = getattr(xp, name)(*a[: getattr(np, name).nin])


def algebra(xp, a, out):
    matrix = xp.stack([a[:3], a[1:4], a[2:5] ** 2])
    out[:3] = xp.einsum("ijp,jp->ip", matrix, a[3:])
    out[3] = xp.linalg.norm(a, axis=0) + a.mean(axis=0) - a[::2].prod(axis=0)
    out[4] = xp.clip(a[0], -0.3, abs(a[1])) + (a > 0).sum(axis=0) + abs(a[2]) ** -1.5
    out[5] = xp.where((a[0] > 0) & ~(a[1] > 0) | (a < -1).any(axis=0), a.max(axis=0), 7.0)


def tables(xp, a, out):
    out[0] = xp.interp(a[0], xp.asarray(KNOTS), xp.asarray(HEIGHTS))
    out[1] = xp.asarray(HEIGHTS)[xp.searchsorted(xp.asarray(KNOTS[1:]), a[1], side="right")]


def roots(xp, a, out):
    def equation(x):
        return x**3 + x - a[0], 3 * x**2 + 1

    out[0] = find_root(xp, equation, 0 * a[0] - 9, 0 * a[0] + 9, 1e-14)


def views(xp, a, out):
    out[:6] = a
    upper = out[:3]
    upper *= 2
    out[3:6], upper[0] = upper.copy(), out[5].copy()


def both(name, function, values):
    backend, wanted = select_backend(name), np.zeros((len(UFUNCS), values.shape[1]))
    out = backend.to_device(wanted.copy())
    backend.fused(function, backend.to_device(values), out)
    with np.errstate(all="ignore"):
        function(np, values, wanted)
    return backend.to_host(out), wanted


def test_each_ufunc_is_numpys_at_special_values_too(backend):
    pairs = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    values = np.hstack([pairs, np.random.default_rng(0).normal(size=(2, 50))])
    for name, given, wanted in zip(UFUNCS, *both(backend, ufuncs, values), strict=True):
        assert given == pytest.approx(wanted, rel=1e-14, nan_ok=True), name


@pytest.mark.parametrize("function", [algebra, tables, roots, views])
def test_a_kernel_does_what_its_array_code_does(backend, function):
    given, wanted = both(backend, function, np.random.default_rng(0).normal(size=(6, 203)))
    assert np.abs(wanted).max() > 1
    assert given == pytest.approx(wanted, rel=1e-13, abs=1e-14)


def doubling(xp, a):
    a *= 2
    return [Sum(a), Max(abs(a[0]))]


@pytest.mark.parametrize("count", [1, 7, 9, 70_001])
def test_totals_and_masks_at_any_length(backend, count):
    chosen, random = select_backend(backend), np.random.default_rng(0)
    values, flags = random.normal(size=(2, count)), np.append(True, random.random(count - 1) < 0.4)
    own, totals = chosen.to_device(values.copy()), chosen.xp.empty(3)
    chosen.fused(doubling, own, totals=totals, only=chosen.to_device(flags))
    assert (chosen.to_host(own) == values * (1 + flags)).all()
    kept = 2 * values[:, flags]
    assert chosen.to_host(totals) == pytest.approx([*kept.sum(axis=1), abs(kept[0]).max()])


def swallowed(xp, a):
    try:
        return a if a.any() else -a
    except Exception:
        return a


@pytest.mark.parametrize(
    "code",
    [
        lambda xp, a: a if (a > 0).any() else 0 * a,
        lambda xp, a: a / a.max(),
        lambda xp, a: a - a.mean(axis=-1, keepdims=True),
        lambda xp, a: a[:, ::-1],
        lambda xp, a: a[:, :1] + a,
        lambda xp, a: xp.cumsum(a, axis=-1),
        lambda xp, a: a * float(a[0, 0]),
        lambda xp, a: a + xp.arange(a.shape[1]),
        lambda xp, a: xp.sort(a, axis=1),
        lambda xp, a: np.asarray(a) * 2,
        swallowed,
    ],
)
def test_code_that_does_not_treat_each_point_by_itself_is_refused(code):
    def function(xp, a):
        a[...] = code(xp, a)

    with pytest.raises(UntraceableError):
        trace(function, [np.ones((3, 5))])
