"""One model on many ranks. Only this package imports `mpi4py` or `petsc4py`, and only if asked."""
