"""St Venant-Kirchhoff elasticity, which is what CalculiX makes of Hooke's law at finite strain."""

from gpuplast.materials.elastic import Anisotropic, Elastic, Orthotropic


class StVenant:
    """Marks an elastic law that gets Green-Lagrange strain.

    Its stress is then the second Piola-Kirchhoff one. At small strain the mark changes nothing.
    """


class StVenantElastic(StVenant, Elastic):
    """`Elastic`, in Green-Lagrange strain."""


class StVenantOrthotropic(StVenant, Orthotropic):
    """`Orthotropic`, in Green-Lagrange strain."""


class StVenantAnisotropic(StVenant, Anisotropic):
    """`Anisotropic`, in Green-Lagrange strain."""
