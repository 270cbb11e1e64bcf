"""Kernels are written in a small part of Python, and compiled to machine code or to C."""
