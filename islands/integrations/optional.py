"""The base class of an integration whose library is not installed."""

from typing import Any, NoReturn


def needing(library: str) -> Any:
    """A class that can be imported and derived from, but whose objects cannot be made."""

    class Unavailable:
        """A stand-in for the library's base class."""

        def __new__(cls, *arguments: Any, **keywords: Any) -> NoReturn:
            raise ImportError(f"islands.{cls.__name__} needs {library}, so run: pip install {library}")

    return Unavailable
