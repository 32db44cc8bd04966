"""Benchmarks: the asv suite, the side-by-side run, and the papers' experiments."""
