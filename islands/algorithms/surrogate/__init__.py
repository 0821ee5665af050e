"""Surrogate-model methods, which spend time on choosing each point, for objectives that are costly."""
