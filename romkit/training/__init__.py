"""Training: greedy loops, test spaces, quadrature, checkpoints and the sharing of work."""
