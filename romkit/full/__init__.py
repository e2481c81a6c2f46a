"""The full-order model and its solvers. This is the only package that imports PETSc."""

# MPI must be initialised before PETSc is loaded.
from mpi4py import MPI as MPI
