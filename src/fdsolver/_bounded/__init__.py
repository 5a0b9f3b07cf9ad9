"""Bounds and limiters."""
