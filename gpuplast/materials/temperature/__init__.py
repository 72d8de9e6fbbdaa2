"""Materials that depend on temperature: their tables, and the wrapper that applies those."""
