"""CuPy and cupyx, with CUDA kernels."""
