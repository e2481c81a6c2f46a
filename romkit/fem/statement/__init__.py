"""From a problem as its user wrote it to one with a single unknown and scalar parameters."""
