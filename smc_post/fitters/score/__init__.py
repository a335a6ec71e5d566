"""Fitters for draws that come with the gradient of their log density."""
