"""Pools of Ray actors. Only `factory`, `session`, `resources` and `bundle` can be imported without importing Ray."""
