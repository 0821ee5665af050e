"""Checkpoints and run records, with their versions and upgrades.

docs/reference/formats.md describes them.
"""
