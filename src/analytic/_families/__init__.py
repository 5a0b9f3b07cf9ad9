"""The solutions, one module for each family of problems."""
