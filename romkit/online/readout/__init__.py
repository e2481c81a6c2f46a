"""From the coordinates of an answer to its outputs, their corrections and their estimated errors."""
