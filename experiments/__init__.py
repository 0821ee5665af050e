"""Experiment files, campaigns, reports and the `islands` command.

The command, its options and the file formats are public. Nothing here is meant to be imported.
"""

__all__: list[str] = []
