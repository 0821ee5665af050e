"""Keeps account of the user's code and data that a campaign's results rest on."""

import os
import time
from collections.abc import Iterator, Mapping
from typing import Any

from experiments.spec.inputs import Inputs, file_digest
from experiments.spec.watching import MOST_FILES, Touched, is_changed_since

_MOST_OUTPUTS = 1_000

Digests = dict[str, str]  # by the file's name


class UserFiles:
    """The `files` and `outputs` of experiment.json, for the solvers and problems that have code of their own.

    A file that the code writes is an output, and may change. Compiled code and other programs write unseen, so a file
    counts as data only once it has stayed the same through a stretch of work.
    """

    def __init__(self, inputs: Mapping[str, Inputs], manifest: Mapping[str, Any]) -> None:
        self._inputs = inputs
        self._files: dict[str, dict[str, Digests]] = dict(manifest.get("files", {}))
        self._outputs: set[str] = set(manifest.get("outputs", ()))
        self._untried: dict[str, Digests] = {}
        self._began: dict[str, float] = {}

    def stored(self) -> dict[str, Any]:
        return {"files": self._files, "outputs": sorted(self._outputs)}

    def knows(self, heading: str) -> bool:
        return heading in self._files

    def code_names(self, heading: str) -> list[str]:
        return list(self._inputs[heading].source_names)

    def changes(self, heading: str) -> list[str]:
        """In words. A file that has only moved has not changed."""
        if heading not in self._files or heading not in self._inputs:
            return []
        stored, inputs = self._files[heading], self._inputs[heading]
        names = {name for name, _ in stored["code"].items() ^ inputs.code.items()}
        is_same = sorted(stored["code"].values()) == sorted(inputs.code.values())
        code = [] if is_same else [f"the code of {name} has changed" for name in sorted(names)]
        return [*code, *self._changed_data(stored, inputs)]

    def adopt(self, heading: str, is_changed: bool) -> None:
        """Take the files as they are now."""
        if heading not in self._inputs:
            self._files.pop(heading, None)
            return
        inputs, stored = self._inputs[heading], self._files.get(heading, {})
        data, untried = {}, inputs.named | inputs.loaded
        for name, digest in stored.get("data", {}).items():
            now = file_digest(inputs.path_of(name))
            if now == digest or (now is None and not is_changed):
                data[name] = digest
            elif now:
                untried[name] = now
        tried = (stored.get("loaded", {}) | data).items()
        self._untried[heading] = self._without_outputs(dict(untried.items() - tried))
        self._files[heading] = {"code": inputs.code, "loaded": self._without_outputs(inputs.loaded), "data": data}

    def begin(self, heading: str) -> dict[str, Digests] | None:
        """Call before each stretch of work. Returns the files that it will rest on, as far as they are known."""
        if heading not in self._inputs:
            return None
        self._began.setdefault(heading, time.time())
        files = self._files[heading]
        return files | {"data": self._untried[heading] | files["data"]}

    def note(self, heading: str, touched: Touched) -> bool:
        """Call before a stretch's result is kept. Says whether there is news to store."""
        inputs, files, untried = self._inputs[heading], self._files[heading], self._untried[heading]
        before = len(self._outputs), len(files["data"])
        for path in filter(os.path.exists, touched.written):
            self._set_aside(inputs.name_of(path))
        read = {inputs.name_of(path) for path in touched.read - touched.written}.difference(inputs.source_names)
        for name in sorted((read | untried.keys()) - self._outputs):
            path, known = inputs.path_of(name), files["data"].get(name, files["loaded"].get(name))
            if known and name not in untried:
                if file_digest(path) not in (known, None):
                    raise ValueError(
                        f"the file {name} has changed while {heading} was at work. Restore it and run the command "
                        "again; the runs that had finished are kept"
                    )
            elif is_changed_since(path, self._began[heading]):
                self._set_aside(name)
            elif not known and len(files["data"]) < MOST_FILES and (digest := file_digest(path)):
                files["data"][name] = digest
        untried.clear()
        return before != (len(self._outputs), len(files["data"]))

    def _changed_data(self, stored: dict[str, Digests], inputs: Inputs) -> Iterator[str]:
        known, exempt = stored["loaded"] | stored["data"], self._outputs | inputs.rewritten
        were, are = set(known.values()), set(inputs.loaded.values())
        for name in sorted((known | inputs.loaded).keys() - exempt):
            now = file_digest(inputs.path_of(name))
            if name not in known:
                if now not in were:
                    yield f"the file {name} is new"
            elif now is None:
                if name in stored["loaded"] and known[name] not in are:  # one that a call needs is missed by that call
                    yield f"the file {name} is gone"
            elif now != known[name]:
                yield f"the file {name} has changed"

    def _set_aside(self, name: str) -> None:
        holders = [each[kind] for each in self._files.values() for kind in ("loaded", "data") if name in each[kind]]
        for digests in holders:
            del digests[name]
        if holders or len(self._outputs) < _MOST_OUTPUTS:
            self._outputs.add(name)

    def _without_outputs(self, digests: Digests) -> Digests:
        return {name: digest for name, digest in sorted(digests.items()) if name not in self._outputs}
