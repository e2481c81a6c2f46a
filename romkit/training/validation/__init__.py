"""Measures the finished model: at unseen parameters, against its targets, and on the test set."""
