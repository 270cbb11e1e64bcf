"""Write a user's `update` in C, where NumPy's arithmetic on arrays becomes loops."""
