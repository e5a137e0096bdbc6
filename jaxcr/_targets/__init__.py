"""Functions of the parameters."""
