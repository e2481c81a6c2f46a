"""The cases of the paper, built on the public names of romkit."""
