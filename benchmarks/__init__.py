"""Speed and memory targets, each as a ratio to a baseline that the same run measures."""
