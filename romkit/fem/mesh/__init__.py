"""Meshes and spaces: entities, geometry, and where each unknown lives."""
