"""Lattice coordinates, in which the regressor is nearly white and the error is left as it is."""
