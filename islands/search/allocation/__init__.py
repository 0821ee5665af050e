"""The policies that decide which island spends how much of the budget, and on what."""
