"""Simulated annealing for orders, subsets, bits and integers, and its parts."""
