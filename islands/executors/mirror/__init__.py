"""Makes a worker process see what the caller sees: its modules, their variables, and its environment."""
