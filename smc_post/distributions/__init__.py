"""Declared SciPy distributions: their quantiles, exact moments, and how they are written down."""
