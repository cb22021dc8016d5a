"""What a user gains by writing one of our methods in the place of SciPy's "CG"."""
