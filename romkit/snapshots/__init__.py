"""Full-order solves on groups of ranks, the parameters to solve at, and checkpoints."""
