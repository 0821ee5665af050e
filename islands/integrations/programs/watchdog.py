"""A script that ends the programs of a process which has died, and removes their folders.

Its input has a line `+group ID` or `+folder PATH` for each that comes into use, and the same with `-` once it is gone.
The input ends when the process that writes it does, for whatever reason.
"""

import contextlib
import os
import shutil
import signal
import sys


def main() -> None:
    if os.fork():  # so that it outlives a kill of the whole family, as when Ray ends a worker
        return
    in_use: dict[bytes, set[bytes]] = {b"group": set(), b"folder": set()}
    for line in sys.stdin.buffer:
        kind, _, name = line[1:].rstrip(b"\n").partition(b" ")
        if line.startswith(b"+"):
            in_use[kind].add(name)
        else:
            in_use[kind].discard(name)
    for group in in_use[b"group"]:
        with contextlib.suppress(OSError):
            os.killpg(int(group), signal.SIGKILL)
    for folder in in_use[b"folder"]:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
