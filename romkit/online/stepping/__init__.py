"""Newton's method and time stepping, which full and reduced models share."""
