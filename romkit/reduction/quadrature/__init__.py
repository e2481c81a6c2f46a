"""Empirical quadrature, for the residual and for the outputs."""
