"""Levels, spectra, bounds and verdicts, as typed results."""
