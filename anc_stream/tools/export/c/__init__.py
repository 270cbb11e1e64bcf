"""Kernels to C. `translation` makes a `tree` of them, `pruning` thins it, `printing` writes it."""
