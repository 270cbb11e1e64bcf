"""Noise reduction metrics, the best fixed filter and the paper's theory."""
