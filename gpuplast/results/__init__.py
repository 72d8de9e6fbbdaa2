"""The history, the fields and the operators of an accepted step, as arrays."""
