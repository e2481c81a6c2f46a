"""The training loop: strategies, the first sample, the search, the checks, and when to stop."""
