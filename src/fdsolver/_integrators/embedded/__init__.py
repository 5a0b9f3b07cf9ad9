"""Explicit steps of order 6 for coefficients that change, whose error is estimated from their own stages."""
