"""A user's `update` in C: NumPy's arithmetic on arrays becomes loops."""
