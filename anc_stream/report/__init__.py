"""Plots, pages and the paper's figures."""
