"""The bundled experiment files."""

from pathlib import Path

from islands.support.checks import choose

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.yaml"))


def find(text: str) -> str:
    """The name of the study that the text spells. An unknown one is refused."""
    return choose("file or study", text, names())


def path(name: str) -> Path:
    return _FOLDER / f"{name}.yaml"
