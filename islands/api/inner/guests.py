"""Solvers from outside."""

from islands.api.guest import GUEST_OPTIONS, Guest, GuestSolver, host

__all__ = ["GUEST_OPTIONS", "Guest", "GuestSolver", "host"]
