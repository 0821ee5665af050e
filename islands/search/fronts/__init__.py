"""The search for a front of several objectives: its archive, its coordinator and its allocations."""
