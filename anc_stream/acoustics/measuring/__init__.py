"""Fit paths to what was played and what was recorded."""
