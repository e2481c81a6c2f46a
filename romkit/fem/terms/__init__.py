"""From UFL to terms: kernels, and the arrays that they read."""
