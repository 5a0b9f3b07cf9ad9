"""Exact steps for linear networks of species that share their transport."""
