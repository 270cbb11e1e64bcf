"""The HDF5 files of runs and trials. No other part knows the names in them.

`docs/diagnostics.md` gives their layout.
"""
