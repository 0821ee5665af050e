"""The classic metaheuristics that papers usually compare with, each as it was published."""
