"""Multigrid's smoothers."""
