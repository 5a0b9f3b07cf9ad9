"""Bounds above order 2: the ordinary scheme, tested after each step and limited only where it fails."""
