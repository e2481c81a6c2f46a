"""From snapshots to a reduced model: basis, test space, quadrature, outputs and error estimates."""
