"""Samplers that follow the gradient, and may store it."""
