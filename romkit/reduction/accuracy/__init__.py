"""What true errors tell of a finished model: its corrections, its estimates and its branches."""
