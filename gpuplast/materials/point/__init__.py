"""A material at single points, on the host: to calibrate it, to check it, and to start it."""

from gpuplast.materials.point.drive import PointHistory, drive_point
from gpuplast.materials.point.initial_strain import strain_at_stress
from gpuplast.materials.point.tangent_check import tangent_error, tangent_errors

__all__ = ["PointHistory", "drive_point", "strain_at_stress", "tangent_error", "tangent_errors"]
