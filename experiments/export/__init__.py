"""A results folder in the formats that other tools read."""
