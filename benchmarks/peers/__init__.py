"""Other solvers on the same problems. None of them is a dependency of gpuplast."""
