"""A material at single points, on the host: to calibrate it, to check it, and to start it."""
