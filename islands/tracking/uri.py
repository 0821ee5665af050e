"""Tracking URIs: where they point, and how to show them without their secrets."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

_SQLITE = "sqlite:///"
_SQLITE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
_USERINFO = re.compile(r"(?<=://)\S*@")
_SECRET_PARAMETER = re.compile(r"(?i)([?&;][\w-]*(?:password|pwd|token|secret|key|sig)[\w-]*=)([^&;\s'\"]+)")


def resolved(uri: str) -> str:
    """The URI, with any path made absolute so that it means one store from any folder. A bare path is SQLite."""
    uri = re.sub(r"^sqlite\+pysqlite:", "sqlite:", uri)
    if uri.startswith(_SQLITE):
        path, mark, query = uri.removeprefix(_SQLITE).partition("?")
        return sqlite_uri(Path(unquote(path))) + mark + query
    if folder := local_path(uri):
        return folder.resolve().as_uri()
    if _has_scheme(uri):
        return uri
    if not uri.endswith(_SQLITE_SUFFIXES):
        raise ValueError(
            f"tracking must be an MLflow URI, such as sqlite:///mlflow.db or http://host:5000, not {redacted(uri)!r}"
        )
    return sqlite_uri(Path(uri))


def as_mlflow_reads(uri: str) -> str:
    """The resolved form of a URI that was given to MLflow, which takes a bare path for a folder of runs."""
    is_folder = not _has_scheme(uri) and not uri.endswith(_SQLITE_SUFFIXES) and (Path(uri).is_dir() or ":" not in uri)
    return Path(uri).resolve().as_uri() if is_folder else resolved(uri)


def is_databricks(uri: str) -> bool:
    return uri == "databricks" or uri.startswith("databricks://")


def _has_scheme(uri: str) -> bool:
    return "://" in uri or uri.startswith("file:") or uri in ("databricks", "databricks-uc")


def local_path(uri: str) -> Path | None:
    """The path of a `file:` URI on this host, or None for any other URI."""
    parts = urlsplit(uri) if uri.startswith("file:") else None
    return Path(url2pathname(parts.path)) if parts and parts.netloc in ("", "localhost") else None


def sqlite_uri(path: Path) -> str:
    text = str(path.expanduser().resolve())
    return _SQLITE + re.sub(r"%(?=[0-9A-Fa-f]{2})", "%25", text).replace("?", "%3F")


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def redacted(text: str, uri: str = "") -> str:
    """`text` without the credentials of any URI in it, nor those of `uri` wherever they stand."""
    secrets = [match.group(2) for match in _SECRET_PARAMETER.finditer(uri)]
    userinfo = _USERINFO.search(uri)
    if userinfo and not uri.startswith(_SQLITE):
        secrets.append(userinfo.group()[:-1].split(":", 1)[-1])
    text = re.sub(r"(?<!sqlite)://\S*@", "://***@", text)
    text = re.sub(r"^[^\s/:]+:[^\s/]+@", "***@", text)
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return _SECRET_PARAMETER.sub(r"\1***", text)


def public_address(uri: str) -> str:
    """A store's address without its credentials, by which two spellings of it can be compared."""
    return redacted(uri).replace("://***@", "://").rstrip("/")
