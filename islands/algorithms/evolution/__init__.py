"""Variants of differential evolution and CMA-ES, the core of the default search."""
