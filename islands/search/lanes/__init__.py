"""A search that is planned for many evaluations at once: lanes work side by side, and tell each other their news."""
