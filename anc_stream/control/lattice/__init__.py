"""Whiten the adaptation with a fast Newton step, by the predictors of a lattice fitted to x_f."""
