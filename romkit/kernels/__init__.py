"""Compiles FFCx's kernels, and runs them over batches of entities or points."""
