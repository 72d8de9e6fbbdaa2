"""Water and weight in the ground: pore pressure, and seepage with a free surface."""
