"""The matrix kernels beside SciPy, on patterns that take each of their paths, and their counts."""

import gc
import re
import weakref
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpuplast as gp
from benchmarks.model.cards import H100
from benchmarks.model.counting import CountingBackend
from benchmarks.model.profile import constrained_tangent, model_named
from gpuplast.backend import BlockMatrix, Pattern, graphs, select_backend
from gpuplast.backend.gpu import programs, rows
from gpuplast.health.comparisons import matrix_comparisons
from tests.backend.gpu.standin import traffic

SHAPES = [(1, 1), (2, 2), (2, 3), (3, 3), (3, 6), (6, 6)]  # and their transposes
ROUND_OFF = {np.float32: 3e-6, np.float64: 1e-14}  # relative to the largest entry

# For each kind of pattern: the blocks in each row, and the number of columns.
LENGTHS = {
    "short": ([0, 1, 3, 0, 7, 2] * 12 + [0], 50),
    "long": ([0, 40, 9, 17, 33, 0, 50, 21, 0], 50),
    # The last row that is split ends exactly with a segment.
    "short and split": ([2, 33, 0, 32, *[1, 0, 3] * 40, 300, 2 * rows.SEGMENT], 300),
    "long and split": ([*[9, 0, 6] * 90, 700, 257, 256, 0], 700),
}


def pattern_of(lengths, column_count, seed=0):
    random = np.random.default_rng(seed)
    columns = [np.sort(random.choice(column_count, count, replace=False)) for count in lengths]
    return Pattern.stored(np.append(0, np.cumsum(lengths)), np.concatenate(columns), column_count)


def filled(backend, pattern, shape, dtype):
    random = np.random.default_rng(len(pattern.columns))
    values = random.normal(size=(len(pattern.columns), *shape)).astype(dtype)
    return BlockMatrix(pattern.moved(backend.to_device), backend.to_device(values))


def transpose_of(backend, matrix):
    pattern = graphs.transposed(matrix.pattern.host).moved(backend.to_device)
    return BlockMatrix(pattern, matrix.values, is_transposed=True)


def in_scipy(backend, matrix):
    """The stored blocks of a matrix that is not transposed, in double precision."""
    pattern, values = matrix.pattern.host, backend.to_host(matrix.values).astype(float)
    arrays = values, pattern.columns, pattern.row_starts
    return scipy.sparse.bsr_array(arrays, shape=matrix.shape).tocsr()


def assert_close(backend, found, wanted):
    found = backend.to_host(found)
    assert np.abs(found - wanted).max() <= ROUND_OFF[found.dtype.type] * np.abs(wanted).max()


def assert_multiplies(backend, matrix, wanted, dtype):
    random = np.random.default_rng(0)
    base, x = (random.normal(size=size).astype(dtype) for size in wanted.shape)
    out = backend.multiply(matrix, backend.to_device(x), backend.xp.empty(len(base), dtype=dtype))
    assert_close(backend, out, wanted @ x)
    out = backend.to_device(base.copy())
    backend.multiply(matrix, backend.to_device(x), out, -2.0, out)
    assert_close(backend, out, base - 2 * (wanted @ x))


@pytest.mark.parametrize("kind", LENGTHS)
def test_the_patterns_of_these_tests_take_the_paths_that_they_name(kind):
    plan = rows.row_plan(pattern_of(*LENGTHS[kind]))
    assert plan.has_short_rows == kind.startswith("short")
    assert len(set(plan.segment_rows)) == {"short and split": 3, "long and split": 2}.get(kind, 0)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_products_with_a_vector_match_scipy(shape, backend):
    chosen = select_backend(backend)
    for kind in LENGTHS.values():
        pattern = pattern_of(*kind)
        turned = graphs.transposed(pattern)
        # The transpose of this one has the same rows as `pattern`, but all mirrored.
        other = Pattern.stored(turned.mirror_starts, turned.mirror_columns, pattern.row_count)
        for dtype in ROUND_OFF:
            matrix = filled(chosen, pattern, shape, dtype)
            assert_multiplies(chosen, matrix, in_scipy(chosen, matrix), dtype)
            matrix = filled(chosen, other, shape, dtype)
            wanted = in_scipy(chosen, matrix).T
            assert_multiplies(chosen, transpose_of(chosen, matrix), wanted, dtype)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_a_symmetric_matrix_with_a_split_row_multiplies_and_smooths_as_scipy_does(size, backend):
    """The split row has stored blocks and mirrored ones, in unequal numbers of segments."""
    chosen, count, random = select_backend(backend), 450, np.random.default_rng(0)
    for band in (1, 4):  # short rows, then rows that teams share
        is_linked = np.abs(np.arange(count) - np.arange(count)[:, None]) <= band
        is_linked[100] = is_linked[:, 100] = True
        links = Pattern.stored(
            np.append(0, np.cumsum(is_linked.sum(axis=1))), np.nonzero(is_linked)[1], count
        )
        pattern = graphs.product(links, Pattern.identity(count), chosen.tile(count))
        plan = rows.row_plan(pattern)
        assert (plan.has_short_rows, set(plan.segment_rows)) == (band == 1, {100})

        factor = filled(chosen, links, (size, size), np.float32)
        wanted = in_scipy(chosen, factor)
        wanted = (wanted + wanted.T).astype(np.float32).astype(float)
        values = blocks_at(wanted, pattern, (size, size)).astype(np.float32)
        matrix = BlockMatrix(pattern.moved(chosen.to_device), chosen.to_device(values))
        for dtype in ROUND_OFF:
            assert_multiplies(chosen, matrix, wanted, dtype)

        x, floating = random.normal(size=count * size), 1.0 * (random.random((count, size)) < 0.7)
        sums = (wanted @ np.tile(np.eye(size), (count, 1))).reshape(count, size, size)
        shift = (sums @ (floating * x.reshape(count, size))[..., None]).ravel()
        rounded = replace(matrix, floating=chosen.to_device(floating))
        out = chosen.multiply(rounded, chosen.to_device(x), chosen.xp.empty(len(x)))
        assert_close(chosen, out, wanted @ x - shift)

        scaling = random.normal(size=(count, size, size)).astype(np.float32)
        scaling = scaling + scaling.swapaxes(1, 2)
        rhs, x, other = random.normal(size=(3, count * size)).astype(np.float32)
        out = chosen.to_device(other.copy())
        chosen.smooth(matrix, *map(chosen.to_device, (scaling, rhs, x)), out, (1.3, -0.3, 0.7))
        correction = (scaling @ (rhs - wanted @ x).reshape(count, size, 1)).ravel()
        assert_close(chosen, out, 1.3 * x - 0.3 * other + 0.7 * correction)


def blocks_at(matrix, pattern, shape):
    """The blocks of a SciPy matrix at the places that a pattern stores."""
    blocks = matrix.toarray().reshape(pattern.row_count, shape[0], -1, shape[1])
    return blocks[pattern.block_rows(), :, pattern.columns]


def assert_product_matches(backend, left, right, wanted, pattern):
    shape, dtype = (left.block_shape[0], right.block_shape[1]), left.values.dtype
    out = filled(backend, pattern, shape, dtype)  # whatever it holds must be overwritten
    backend.multiply_matrices(left, right, out)
    assert_close(backend, out.values, blocks_at(wanted, pattern, shape))


# Those of multigrid and of constraints: Pᵀ A, (Pᵀ A) P and A T, in one, two and three dimensions.
SIZES = [
    (1, 1, 1), (2, 2, 2), (3, 2, 2), (3, 2, 3), (2, 2, 3), (2, 3, 3), (3, 3, 3), (6, 3, 3),
    (6, 3, 6), (3, 3, 6), (3, 6, 6), (6, 6, 6),
]  # fmt: skip


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("has_few_pairs", [True, False], ids=["few pairs", "many pairs"])
def test_products_of_matrices_match_scipy(sizes, has_few_pairs, backend):
    """Rows are empty, or longer than a thread block, or give a result beyond shared memory."""
    chosen, (height, inner, width) = select_backend(backend), sizes
    too_long = 2 + 32_000 // (4 * height * width * (10 if has_few_pairs else 1))
    left_pattern = pattern_of([0, 1, 2, 270, *[0, 3] * (12 if has_few_pairs else 1)], 270)
    usual = [2, 0, 3] if has_few_pairs else [12, 0, 15]
    right_pattern = pattern_of([*(usual * 90)[:-1], too_long], too_long + 30)
    assert rows.has_few_pairs(left_pattern, right_pattern) == has_few_pairs
    for dtype in ROUND_OFF:
        left = filled(chosen, left_pattern, (height, inner), dtype)
        right = filled(chosen, right_pattern, (inner, width), dtype)
        wanted = in_scipy(chosen, left) @ in_scipy(chosen, right)
        pattern = graphs.product(left_pattern, right_pattern)
        assert_product_matches(chosen, left, right, wanted, pattern)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_product_fills_just_the_blocks_that_its_pattern_stores(shape, backend):
    """Both factors are mirrored in turn. The pattern lacks blocks, and has some that get none."""
    chosen = select_backend(backend)
    matrix = filled(chosen, pattern_of(*LENGTHS["long"]), shape, np.float32)
    own, turned = in_scipy(chosen, matrix), transpose_of(chosen, matrix)
    assert_product_matches(chosen, matrix, turned, own @ own.T, pattern_of([4, 0, 9] * 3, 9))
    assert_product_matches(chosen, turned, matrix, own.T @ own, pattern_of([7, 50] * 25, 50))


@pytest.mark.parametrize("shape", [(3, 3), pytest.param((3, 6), marks=pytest.mark.slow)], ids=str)
def test_the_checks_of_a_first_run_reach_every_matrix_kernel(stand_in, monkeypatch, shape):
    backend, reached = select_backend("gpu"), set()
    monkeypatch.setattr(backend, "_run", lambda launches: reached.update(names_of(launches)))
    list(matrix_comparisons(backend, shape, np.float32))
    sources = programs.source_text("matrix.cu") + programs.source_text("products.cu")
    assert reached == set(re.findall(r"__global__ void \S+(?: 1\))? (\w+)\(", sources))


def names_of(launches):
    return [launch.kernel.name for launch in launches]


def test_a_recording_has_segment_sums_of_its_own_and_replays_as_one_launch(stand_in, monkeypatch):
    backend = select_backend("gpu")
    matrix = filled(backend, pattern_of(*LENGTHS["long and split"]), (3, 3), np.float64)
    x = np.random.default_rng(0).normal(size=(2, matrix.shape[1]))
    own, outs, made = backend.to_device(x), backend.xp.empty((2, matrix.shape[0])), []

    def noted_empty(*arguments, make=stand_in.empty, **options):
        made.append(weakref.ref(array := make(*arguments, **options)))
        return array

    monkeypatch.setattr(stand_in, "empty", noted_empty)
    replay = backend.recorded(lambda: [backend.multiply(matrix, own[k], outs[k]) for k in (0, 1)])
    gc.collect()
    assert len({id(each()) for each in made if each() is not None}) == 2

    traffic.reset()
    replay()
    assert (traffic.launches, traffic.synchronisations, traffic.uploads) == (1, 0, [])
    assert len(made) == 2
    assert_close(backend, outs, x @ in_scipy(backend, matrix).T)

    replay = None
    gc.collect()
    assert [each() for each in made] == [None, None]


@pytest.mark.ptx
def test_the_smoother_spends_at_most_sixteen_instructions_on_an_entry():
    """On hex8 cells, and with enough rows to fill a card, as the finest level has."""
    backend, mesh = CountingBackend(), gp.box_mesh([1, 1, 1], [24, 24, 24], "Q1")
    count = mesh.node_count
    pattern, _ = graphs.stiffness_pattern(count, [mesh.blocks[0].nodes], backend.tile(count))
    matrix = BlockMatrix(pattern, np.zeros((len(pattern.columns), 3, 3), dtype=np.float32))
    scaling, vectors = np.zeros((count, 3, 3), np.float32), np.zeros((3, 3 * count), np.float32)
    backend.count("smooth", matrix, scaling, *vectors, (1.3, -0.3, 0.7))
    (launch,) = backend.log
    assert launch.matrix_entries == 9 * (3 * 25 - 2) ** 3
    assert 32 * launch.counts.instructions / launch.matrix_entries <= 16


@pytest.mark.slow
@pytest.mark.ptx
def test_a_tangent_with_a_rigid_face_is_linear_in_the_coupled_nodes():
    """The times are a model's, from counts. A search for each result would grow 14-fold."""
    few, many = (constrained_tangent(model_named(f"plate:{cells}")) for cells in (20, 40))
    growth = 41**2 / 21**2
    for count in ("instructions", "longest_cycles"):
        totals = [sum(getattr(each.counts, count) for each in own) for own in (few, many)]
        assert totals[1] < 1.2 * growth * totals[0], count
    assert H100.milliseconds(many) <= 10
