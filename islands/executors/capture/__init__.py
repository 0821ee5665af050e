"""Environment capture: makes a worker process see the caller's modules, their variables, and its process state.

`environment` is the way in. It uses `sources` and `scanner` in the caller, and `variables` in the worker.
docs/reference/workers.md says what users may rely on.

Class attributes and defaults are captured like globals, and functions have the code that the caller runs, even if their
file was edited since. If an installed package defines the objective, the plain globals that it names are captured too.

A global stays the worker's own if it cannot be pickled, or if the import computes it from the process, the host, a new
temporary file, `uuid`, `ctypes` or `cuda`. If the program gives a global such a value after the import, the run is
refused, or warns if the import had set it to None. It is also refused if a function was replaced by a wrapper after the
import. The environment variables of Ray and MLflow, search paths, `HOME` and the like stay behind.
"""
