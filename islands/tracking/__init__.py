"""Observers of runs: MLflow, and progress on a terminal. Private."""

__all__: list[str] = []
