"""Paths in the commands that we print for the user to paste."""

import os
import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:\\/+~-]+")


def quoted(path: os.PathLike[str] | str) -> str:
    """The path as one word of a command in this system's shell. Both of Windows' shells take double quotes."""
    text = os.fspath(path)
    if text.startswith("-"):  # it would pass for an option
        text = os.path.join(os.curdir, text)
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if _PLAIN_ON_WINDOWS.fullmatch(text) else f'"{text}"'
