"""External programs as objectives: their input files, their processes, their outputs, and formulas of those."""
