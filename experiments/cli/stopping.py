"""How Ctrl-C and SIGTERM end the command."""

import os
import signal
from types import FrameType

from islands.support.interrupts import later, patient

MESSAGE = "Stopped. Runs that finished are kept, and the same command resumes a campaign or a problem file."
_SECONDS_TO_TIDY_UP = 30


class StopSignal:
    """Turns Ctrl-C and SIGTERM into a KeyboardInterrupt, and keeps the exit status that they imply.

    The status is kept because Ray and others may put an exception of their own in the place of ours.
    """

    def __init__(self) -> None:
        self.status: int | None = None

    def listen(self) -> None:
        signal.signal(signal.SIGTERM, patient(self._interrupt))
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is in a shell's background job
            signal.signal(signal.SIGINT, patient(self._interrupt))

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.status is None:
            status = 128 + number
            self.status = status
            later(_SECONDS_TO_TIDY_UP, lambda: _exit_at_once(status))
        raise KeyboardInterrupt


def _exit_at_once(status: int) -> None:
    """End the process when the interrupt was swallowed, or tidying up hangs. Stored files are safe from any kill."""
    try:
        os.write(2, f"{MESSAGE}\n".encode())
    finally:
        os._exit(status)
