"""gmsh scripts for the two cases. Meshes are generated on demand and cached."""
