"""Algorithms that search for a whole front of several objectives."""
