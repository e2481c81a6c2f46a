"""From the user's UFL and mesh to terms; refusals and warnings. It knows no solver."""

# MPI must be initialised before DOLFINx is loaded.
from mpi4py import MPI as MPI
