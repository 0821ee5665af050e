"""How a class says what it stores in a checkpoint.

A stored name is part of the file format, and the name of a class or an attribute is not. After renaming an attribute,
declare it as `stored_name="new_attribute"`, and stored files open as before.

Settings are not state: they come from the keywords again. Strategies are stored by name, so a new one just starts
afresh in a stored run.
"""

import dataclasses
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_ATTRIBUTES: dict[type, dict[str, str]] = {}  # of each class itself, by stored name
_TAGS: dict[type, str] = {}
_CLASSES: dict[str, type] = {}
_ABSENT = object()


def stores(names: str = "", /, *, tag: str | None = None, **renamed: str) -> Callable[[Class], Class]:
    """Declare the attributes that a class adds to its stored state. `names` are stored under their own names.

    A dataclass or an enum with a `tag` is stored whole under that tag, wherever it stands in some other state.
    """

    def declare(cls: Class) -> Class:
        _ATTRIBUTES[cls] = {name: name for name in names.split()} | renamed
        if tag:
            fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
            if mismatched := fields ^ set(_ATTRIBUTES[cls].values()):
                raise TypeError(f"{cls.__name__} must declare exactly its fields, but see {sorted(mismatched)}")
            _TAGS[cls] = tag
            _CLASSES[tag] = cls
        return cls

    return declare


def declares_state(cls: type) -> bool:
    """Whether the class has a declaration of its own, and does not only inherit some."""
    return cls in _ATTRIBUTES


def attributes(cls: type) -> dict[str, str]:
    """The attribute behind each stored name, inherited ones included."""
    return {name: attribute for base in cls.__mro__[::-1] for name, attribute in _ATTRIBUTES.get(base, {}).items()}


def state_of(owner: object) -> dict[str, Any]:
    """The declared attributes that are set, by stored name. The values are not copied."""
    found = {name: getattr(owner, attribute, _ABSENT) for name, attribute in attributes(type(owner)).items()}
    return {name: value for name, value in found.items() if value is not _ABSENT}


def restore(owner: object, state: Mapping[str, Any]) -> None:
    """Set the attributes behind these stored names. A name that is not declared stands for itself."""
    declared = attributes(type(owner))
    vars(owner).update({declared.get(name, name): value for name, value in state.items()})


def tag_of(value: object) -> str | None:
    return _TAGS.get(type(value))


def rebuild(tag: str, content: Any) -> Any:
    """The object that was stored under a tag, from an enum's value or a dataclass's state.

    A field that is newer than the file has its default.
    """
    cls = _CLASSES[tag]
    if issubclass(cls, Enum):
        return cls(content)
    return cls(**{attribute: content[name] for name, attribute in _ATTRIBUTES[cls].items() if name in content})
