"""gmsh scripts for the meshes of both cases. Meshes are generated when first asked for, and cached."""
