"""Slow, plain NumPy versions of the kernels, written from the papers."""
