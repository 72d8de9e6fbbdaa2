"""Suites that each time one feature."""
