"""Confidence limits for targets."""
