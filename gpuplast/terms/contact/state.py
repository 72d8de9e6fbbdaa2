"""The arrays and numbers of a contact on a back end, which the kernels of `Points` read by name."""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend
from gpuplast.linalg.small import by_entry

KEPT = ("kept_multipliers", "traction", "elastic_slip", "slip", "overlap", "offsets", "loose")
"""The arrays that make up the accepted state."""

_NUMBERS = (
    "time",
    "friction",
    "cohesion",
    "floats",  # 1 if some part is held only by contact
    "per_area",  # 1 over the area of all nodes
    "softening",  # of the springs of the augmented Lagrangian, less 1
    "unbalanced",  # the sum of the sizes of the forces that are out of balance
)


class ContactState:
    """`arrays` have a row for each node of the first surface, and are never replaced.

    `at` has the same arrays with the nodes last, as array code wants them, and also the numbers.
    """

    def __init__(self, backend: Backend, count: int, dimension: int) -> None:
        self._backend, shapes = backend, _shapes(dimension)
        self.arrays = {name: backend.xp.zeros((count, *shape)) for name, shape in shapes.items()}
        self._numbers = backend.xp.zeros(len(_NUMBERS))
        self.at = {name: by_entry(a) if a.ndim > 2 else a.T for name, a in self.arrays.items()}
        self.at |= {name: self._numbers[k, ...] for k, name in enumerate(_NUMBERS)}

    def copy_of(self, name: str) -> HostArray:
        return self._backend.host_copy(self.arrays[name])

    def put(self, name: str, values: HostArray) -> None:
        self.arrays[name][...] = self._backend.to_device(np.asarray(values, dtype=float))

    def number(self, name: str) -> Array:
        """One of the numbers, as a vector of one entry that may be written to."""
        place = _NUMBERS.index(name)
        return self._numbers[place : place + 1]

    def set_number(self, name: str, value: float) -> None:
        self.number(name).fill(value)

    def restore_multipliers(self) -> None:
        """Go back to those of the accepted state."""
        self._backend.copy(self.arrays["kept_multipliers"], self.arrays["multipliers"])


def _shapes(d: int) -> dict[str, tuple[int, ...]]:
    """The shape of each array at one node. Vectors are in its frame, with the normal first."""
    return {
        "areas": (),  # 0 where the node is not paired, or is loose
        "shift": (),  # the overlap that the pairing gives with no displacement
        "stiffness": (),  # of the augmented Lagrangian
        "sizes": (),  # of the facets around it
        "seat": (),  # the narrowest gap that the springs of seating reckon with
        "overlap": (),
        "loose": (),  # 1 where a law that pulls has left the node untied
        "in_matrix": (),  # 1 where the last tangent had the node closed
        "cover": (),  # the share of its area that is paired
        "rest": (d,),  # the accepted relative displacement
        "multipliers": (d,),
        "kept_multipliers": (d,),
        "traction": (d,),
        "elastic_slip": (d - 1,),
        "slip": (d - 1,),
        "drag": (d - 1,),  # the tangent's unsymmetric part: the shear's derivative by the overlap
        "compliances": (2,),  # of the springs in series with the law: normal, and in shear
        "holding": (2,),  # the trial's stiffness: normal, and in shear where it sticks
        "offsets": (4,),  # of the gap: one that stays, one that fades, when it ends, and its rate
        "frames": (d, d),
    }
