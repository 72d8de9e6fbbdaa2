"""The assemblers on deformed cells, against dense matrices."""

import pytest

from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import select_backend
from gpuplast.elements import CELL_TYPES
from gpuplast.health.comparisons import largest_errors
from gpuplast.health.deformed import deformed_comparisons

ELEMENTS = [
    ("quad4", "axisymmetric", "b-bar"),
    *(
        pytest.param(*element, marks=pytest.mark.slow)
        for element in [
            ("tri6", "plane-strain", "displacement"),
            ("quad4", "axisymmetric", "incompatible"),
            ("quad8", "plane-strain", "b-bar"),
            ("tet10", "solid", "displacement"),
            ("hex8", "solid", "b-bar"),
            ("hex8", "solid", "reduced"),
        ]
    ),
]


@pytest.mark.parametrize(("cells", "kind", "name"), ELEMENTS)
def test_kernels_match_numpy(cells, kind, name, backend):
    chosen = select_backend(backend)
    formulation = Formulation.of(CELL_TYPES[cells], Kinematics(kind), name)
    for assembler in (FusedAssembler, SparseAssembler):
        errors = largest_errors(chosen, list(deformed_comparisons(chosen, assembler, formulation)))
        assert errors.pop("rounded stiffness") < 1e-10  # which stands for 1e-6 in single
        assert len(errors) == 4
        assert max(errors.values()) < 1e-13
