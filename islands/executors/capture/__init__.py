"""Environment capture: makes a worker process see the caller's modules, their variables, and its process state.

`environment` is the way in. It uses `sources` and `scanner` in the caller, and `variables` in the worker.
docs/reference/workers.md says what users may rely on.
"""
