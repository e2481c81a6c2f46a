"""Newton's method and time stepping on the whole mesh."""
