"""Picking rows out of an array, and putting them back."""

from gpuplast.backend.cpu.compiler import Array, kernel


@kernel
def take(task: int, tasks: int, values: Array, rows: Array, out: Array) -> None:
    for k in range(len(rows) * task // tasks, len(rows) * (task + 1) // tasks):
        for entry in range(values.shape[1]):
            out[k, entry] = values[rows[k], entry]


@kernel
def put(task: int, tasks: int, values: Array, rows: Array, out: Array) -> None:
    for k in range(len(rows) * task // tasks, len(rows) * (task + 1) // tasks):
        for entry in range(values.shape[1]):
            out[rows[k], entry] = values[k, entry]
