"""Reduced models and their solvers. They need NumPy and a C compiler, and nothing else."""
