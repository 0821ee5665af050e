"""Helpers that know nothing of searching: checks, kernels, threads, interrupts, files and declared state."""
