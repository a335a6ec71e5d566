"""Nested samplers."""
