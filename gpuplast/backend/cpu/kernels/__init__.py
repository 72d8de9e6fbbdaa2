"""Kernels for `compiler`. They are imported only to be compiled: `launch.py` calls them by name."""
