"""A model's whole answer in C, and the records that describe a model to it."""
