"""Pictures of meshes and results. Only this package loads Matplotlib."""
