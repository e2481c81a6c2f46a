"""Writes a model as C source, as an FMU, or as a web page."""
