"""Anchors, nails, struts and geotextiles that lie anywhere in the mesh."""
