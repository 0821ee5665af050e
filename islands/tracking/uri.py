"""Tracking URIs: where they point, and how to show them without their secrets."""

import re
from pathlib import Path
from urllib.parse import unquote

_SQLITE = "sqlite:///"
_USERINFO = re.compile(r"(?<=://)\S*@")
_SECRET_PARAMETER = re.compile(r"(?i)([?&;][\w-]*(?:password|pwd|token|secret|key|sig)[\w-]*=)([^&;\s'\"]+)")


def resolved(uri: str) -> str:
    """The URI, with a SQLite path made absolute so that it means one store from any folder. A bare path is SQLite."""
    if uri.startswith(_SQLITE):
        path, mark, query = uri.removeprefix(_SQLITE).partition("?")
        return sqlite_uri(Path(unquote(path))) + mark + query
    if "://" in uri or uri.startswith(("file:", "databricks")):
        return uri
    if not uri.endswith((".db", ".sqlite", ".sqlite3")):
        raise ValueError(
            f"tracking must be an MLflow URI, such as sqlite:///mlflow.db or http://host:5000, not {redacted(uri)!r}"
        )
    return sqlite_uri(Path(uri))


def sqlite_uri(path: Path) -> str:
    text = str(path.expanduser().resolve())
    return _SQLITE + re.sub(r"%(?=[0-9A-Fa-f]{2})", "%25", text).replace("?", "%3F")


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def redacted(text: str, uri: str = "") -> str:
    """`text` without the credentials of any URI in it, nor those of `uri` wherever they stand."""
    secrets = [match.group(2) for match in _SECRET_PARAMETER.finditer(uri)]
    if userinfo := None if uri.startswith(_SQLITE) else _USERINFO.search(uri):
        secrets.append(userinfo.group()[:-1].split(":", 1)[-1])
    text = re.sub(r"(?<!sqlite)://\S*@", "://***@", text)
    text = re.sub(r"^[^\s/:]+:[^\s/]+@", "***@", text)
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return _SECRET_PARAMETER.sub(r"\1***", text)
