"""romkit."""
