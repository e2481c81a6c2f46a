"""Full-order models. This is the only package that imports DOLFINx, UFL and PETSc."""

# MPI must be initialised before DOLFINx is loaded.
from mpi4py import MPI as MPI
