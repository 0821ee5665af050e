"""minionpy's CEC functions, for a process of their own.

Its build for Python 3.14 changes the errors that other compiled modules raise, after which Matplotlib cannot load.
"""


def values(year, number, rows):
    import minionpy

    return getattr(minionpy, f"CEC{year}Functions")(function_number=number, dimension=len(rows[0]))(rows)
