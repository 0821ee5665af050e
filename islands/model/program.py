"""What the search needs to know of an objective that is an external program."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self


class ProgramError(RuntimeError):
    """A program's call has failed. The text says what it did, as in "exited with status 1".

    Attributes:
        is_mistake: Whether no other point would do better.
    """

    def __init__(self, cause: str, is_mistake: bool = False) -> None:
        super().__init__(cause)
        self.is_mistake = is_mistake


class Program(ABC):
    """An objective whose calls run in processes of their own, so that threads can wait for several at once.

    Attributes:
        objectives: Their names. A fit has none.
        maximized: The names of those that are to be high.
    """

    objectives: tuple[str, ...]
    maximized: tuple[str, ...]

    @abstractmethod
    def __call__(self, x: Any) -> Any: ...

    @property
    @abstractmethod
    def digest(self) -> str:
        """A checksum of all that decides its values."""

    @abstractmethod
    def check(self, variables: Mapping[str, Any]) -> None:
        """Refuse variables that do not fit its inputs and its formulas."""

    @abstractmethod
    def check_installed(self) -> None:
        """Refuse to go on if this machine lacks the program."""

    @abstractmethod
    def for_one_run(self, timeout: float | None) -> Self:
        """A copy that can be stopped alone, with this timeout if there is one."""

    @abstractmethod
    def stop(self) -> None:
        """End the calls that are under way, and any later ones."""
