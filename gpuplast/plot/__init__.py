"""Pictures of results. Importing this loads Matplotlib."""

from gpuplast.plot.curve import draw_curve
from gpuplast.plot.field import draw_field, draw_mesh

__all__ = ["draw_curve", "draw_field", "draw_mesh"]
