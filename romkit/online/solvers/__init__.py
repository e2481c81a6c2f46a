"""Minimises the reduced residual: in one step, or in each of many."""
