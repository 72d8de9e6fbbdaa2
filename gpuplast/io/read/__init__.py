"""Files in: cases and meshes."""
