"""The planning problem, its operating points, and the models that are built from them."""
