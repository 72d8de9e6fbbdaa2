"""The PTX interpreter computes as a card does, and notices each kind of mistake in a kernel."""

import numpy as np
import pytest

from tests.backend.gpu import ptx

THREADS = 64

pytestmark = pytest.mark.ptx


def kernel_with(body, real="double"):
    source = f"""
    extern "C" __global__ void test(const {real}* x, {real}* out, int n) {{
        __shared__ {real} buffer[{THREADS}];
        const int t = threadIdx.x, at = blockIdx.x * blockDim.x + t;
        {body}
    }}"""
    return ptx.kernel_of(source, (), "test")


def result_of(body, x, n=0):
    """`out` after the statements of `body` have run in a thread for each entry of x."""
    out = np.zeros_like(x)
    kernel = kernel_with(body, "float" if x.dtype == np.float32 else "double")
    kernel.run(-(-len(x) // THREADS), min(len(x), THREADS), (x, out, np.int32(n)))
    return out


# For each, the statements and the fault. They are right for n = 0, and wrong for n = 1.
MISTAKES = {
    "a write past the end": ("out[at + n] = x[at];", "global memory out of bounds"),
    "a read before the start": ("out[at] = x[at - n];", "global memory out of bounds"),
    "an overrun of shared memory": (
        "buffer[t + n] = x[at]; __syncthreads(); out[at] = buffer[63 - t];",
        "shared memory out of bounds",
    ),
    "an overrun of a local array": (
        "double list[8]; for (int k = 0; k < 8; ++k) list[k] = x[k]; out[at] = list[t % 8 + n];",
        "local memory out of bounds",
    ),
    "a misaligned vector": (
        "const double2 pair = *(const double2*)(x + n); out[at] = pair.x + pair.y;",
        "not aligned",
    ),
    "two lanes write one entry": ("out[at >> n] = x[at];", "race in global memory"),
    "two blocks add to one entry": ("out[n ? t : at] += x[at];", "race in global memory"),
    "a block writes what an earlier one read": (
        "if (at == 0) out[0] = out[65 - n]; __syncthreads(); if (at == 64) out[64] = 1;",
        "race in global memory",
    ),
    "no barrier before a read": (
        "buffer[t] = x[at]; if (!n) __syncthreads(); out[at] = buffer[t % 32];",
        "race in shared memory",
    ),
    "no barrier before a write": (
        "buffer[t] = x[at]; __syncthreads(); out[at] = buffer[63];"
        "if (!n) __syncthreads(); if (t == 63) buffer[63] = 0;",
        "race in shared memory",
    ),
    "shared memory that only an earlier block wrote": (
        "if (!n || !blockIdx.x) buffer[t] = x[at]; __syncthreads(); out[at] = buffer[63 - t];",
        "shared memory that nothing wrote",
    ),
    "a return before a barrier": (
        "if (t < n) return; __syncthreads(); out[at] = 1;",
        "a barrier that some threads miss",
    ),
    "a barrier in each branch": (
        "if (t < 32 * n) { out[at] = x[at]; __syncthreads(); out[at] += x[0]; }"
        'else { asm volatile("bar.sync 0;"); }',
        "different barriers",
    ),
    "a stale read-only cache": (
        "if (n) out[at] = 1; __syncthreads(); buffer[t] = __ldg(out + (at ^ 1));"
        "__syncthreads(); if (buffer[63 - t] > 5) out[at] = 0;",
        "read-only load",
    ),
    "an atomic": ("if (n) atomicAdd(out, x[at]);", "does not know"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_noticed_and_its_correction_is_not(mistake):
    body, fault = MISTAKES[mistake]
    result_of(body, np.ones(2 * THREADS), n=0)
    with pytest.raises(ptx.KernelFault, match=fault):
        result_of(body, np.ones(2 * THREADS), n=1)


def test_a_race_between_two_views_of_one_array_is_noticed():
    kernel, values = kernel_with("out[at] = 2 * x[at];"), np.ones(THREADS + 1)
    kernel.run(1, THREADS, (values[1:], values[1:], np.int32(0)))
    assert values.tolist() == [1] + [2] * THREADS
    with pytest.raises(ptx.KernelFault, match="race in global memory"):
        kernel.run(1, THREADS, (values[:-1], values[1:], np.int32(0)))


def test_a_multiply_add_rounds_once():
    x = np.array([1 + 2.0**-30, -1 - 2.0**-29])
    assert x[0] * x[0] + x[1] == 0
    assert result_of("out[at] = x[0] * x[0] + x[1];", x)[0] == 2.0**-60


def test_small_floats_are_flushed_and_small_doubles_are_not():
    body = "out[at] = x[at] * x[at];"
    assert result_of(body, np.array([1e-20, 2], dtype=np.float32)).tolist() == [0, 4]
    assert result_of(body, np.array([1e-160]))[0] == 1e-160 * 1e-160 > 0


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("exp(v)", np.exp),
        ("log(v)", np.log),
        ("pow(v, 1.7)", lambda v: v**1.7),
        ("sin(v) + 2", lambda v: np.sin(v) + 2),
        ("1 / sqrt(v)", lambda v: v**-0.5),
        ("(int)(-10 * v) / 7 % 5 + 9", lambda v: np.fmod(np.trunc(np.trunc(-10 * v) / 7), 5) + 9),
    ],
)
def test_functions_match_numpy(expression, function):
    x = np.geomspace(1e-3, 50, 2 * THREADS)
    found = result_of(f"const double v = x[at]; out[at] = {expression};", x)
    assert found == pytest.approx(function(x), rel=1e-15, abs=0)


def test_lanes_that_take_different_turns_meet_again():
    body = """
        double total = 0;
        for (int k = t % 7; k < at; k += 1 + t % 3) total += k % 2 ? x[k] : -2 * x[k + 1];
        buffer[t] = total; __syncthreads(); out[at] = buffer[t ^ 33];"""
    x, wanted = np.arange(2.0 * THREADS) ** 2, []
    for at in np.arange(len(x)) ^ 33:
        turns = range(at % THREADS % 7, at, 1 + at % THREADS % 3)
        wanted.append(sum(x[k] if k % 2 else -2 * x[k + 1] for k in turns))
    assert result_of(body, x).tolist() == wanted


def test_counts_follow_the_pattern_of_access():
    x, out = np.ones(2**16), np.zeros(2**16)
    x, out = (array[-array.ctypes.data % 128 // 8 :] for array in (x, out))
    kernel, warps = kernel_with("out[at] = x[at * n] * x[at * n];"), 8 * THREADS // 32
    dense, strided = (kernel.count(8, THREADS, (x, out, np.int32(n)), [0, 5]) for n in (1, 16))
    assert not out.any()
    assert dense.double_operations == warps
    assert dense.useful_bytes == strided.useful_bytes == dense.memory_bytes == 2 * 256 * warps
    assert (dense.sectors, strided.sectors) == ((8 + 8) * warps, (32 + 8) * warps)
    assert (dense.wavefronts, strided.wavefronts) == ((2 + 2) * warps, (32 + 2) * warps)
