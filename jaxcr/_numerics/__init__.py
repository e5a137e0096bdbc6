"""Arithmetic, with no statistics."""
