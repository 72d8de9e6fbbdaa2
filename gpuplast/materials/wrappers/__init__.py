"""Materials that wrap another one."""
