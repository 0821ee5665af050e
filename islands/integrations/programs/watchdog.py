"""A script that ends the programs of a process which has died, and removes their folders.

Its input has a line `+GROUP FOLDER` for each call that begins, and `-GROUP` for each that ends. The input ends when the
process that writes it does, for whatever reason.
"""

import contextlib
import os
import shutil
import signal
import sys


def main() -> None:
    folders: dict[int, bytes] = {}
    for line in sys.stdin.buffer:
        group, _, folder = line[1:].rstrip(b"\n").partition(b" ")
        if line.startswith(b"+"):
            folders[int(group)] = folder
        else:
            folders.pop(int(group), None)
    for number, folder in folders.items():
        with contextlib.suppress(OSError):
            os.killpg(number, signal.SIGKILL)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
