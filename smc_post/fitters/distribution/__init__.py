"""Fitters for inputs whose distribution is declared: they fit the target, and integrate the fit."""
