"""Records digests of the user's code and data that a campaign's results depend on, and detects changes to them."""

import os
import time
from collections.abc import Iterator, Mapping
from typing import Any

from experiments.spec.file_access import MOST_FILES, OpenedFiles, is_changed_since
from experiments.spec.inputs import Inputs, file_digest

_MOST_OUTPUTS = 1_000

Digests = dict[str, str]  # by the file's name


class UserFiles:
    """The `files` and `outputs` of experiment.json, for the solvers and problems that have code of their own.

    A file that the code writes is an output, and may change. Compiled code and other programs write unseen, so a file
    counts as data only once it has stayed the same through a batch of runs.
    """

    def __init__(self, inputs: Mapping[str, Inputs], manifest: Mapping[str, Any]) -> None:
        self._inputs = inputs
        self._files: dict[str, dict[str, Digests]] = dict(manifest.get("files", {}))
        self._outputs: set[str] = set(manifest.get("outputs", ()))
        self._unconfirmed: dict[str, Digests] = {}  # by heading: files that may turn out to be data or outputs
        self._began: dict[str, float] = {}  # by heading: when its first batch started

    def stored(self) -> dict[str, Any]:
        """The keys to write to the manifest."""
        return {"files": self._files, "outputs": sorted(self._outputs)}

    def knows(self, heading: str) -> bool:
        return heading in self._files

    def code_names(self, heading: str) -> list[str]:
        return list(self._inputs[heading].source_names)

    def changes(self, heading: str) -> list[str]:
        """The changes to a heading's files since they were stored, in words. A move is no change."""
        if heading not in self._files or heading not in self._inputs:
            return []
        stored = self._files[heading]
        inputs = self._inputs[heading]
        names = {name for name, _ in stored["code"].items() ^ inputs.code.items()}
        is_same = sorted(stored["code"].values()) == sorted(inputs.code.values())
        code = [] if is_same else [f"the code of {name} has changed" for name in sorted(names)]
        return [*code, *self._changed_data(stored, inputs)]

    def adopt(self, heading: str, is_changed: bool) -> None:
        """Accept a heading's files as they are now."""
        if heading not in self._inputs:
            self._files.pop(heading, None)
            return
        inputs = self._inputs[heading]
        stored = self._files.get(heading, {})
        data = {}
        unconfirmed = inputs.named | inputs.loaded
        for name, digest in stored.get("data", {}).items():
            now = file_digest(inputs.path_of(name))
            if now == digest or (now is None and not is_changed):
                data[name] = digest
            elif now:
                unconfirmed[name] = now
        confirmed = (stored.get("loaded", {}) | data).items()
        self._unconfirmed[heading] = self._without_outputs(dict(unconfirmed.items() - confirmed))
        self._files[heading] = {"code": inputs.code, "loaded": self._without_outputs(inputs.loaded), "data": data}

    def begin(self, heading: str) -> dict[str, Digests] | None:
        """Note that a batch is about to start, and return the files that it depends on, as far as they are known."""
        if heading not in self._inputs:
            return None
        self._began.setdefault(heading, time.time())
        files = self._files[heading]
        return files | {"data": self._unconfirmed[heading] | files["data"]}

    def note(self, heading: str, opened: OpenedFiles) -> bool:
        """Sort the files that a batch opened into data and outputs, and say whether the manifest must be saved.

        Call it before storing the batch's output, since it raises if a data file has changed in the meantime.
        """
        inputs = self._inputs[heading]
        files = self._files[heading]
        unconfirmed = self._unconfirmed[heading]
        before = len(self._outputs), len(files["data"])
        for path in filter(os.path.exists, opened.written):
            self._mark_as_output(inputs.name_of(path))
        read = {inputs.name_of(path) for path in opened.read - opened.written}.difference(inputs.source_names)
        for name in sorted((read | unconfirmed.keys()) - self._outputs):
            path = inputs.path_of(name)
            known = files["data"].get(name, files["loaded"].get(name))
            if known and name not in unconfirmed:
                if file_digest(path) not in (known, None):
                    raise ValueError(
                        f"the file {name} has changed while {heading} was at work. Restore it and run the command "
                        "again; the runs that had finished are kept"
                    )
            elif is_changed_since(path, self._began[heading]):
                self._mark_as_output(name)
            elif not known and len(files["data"]) < MOST_FILES and (digest := file_digest(path)):
                files["data"][name] = digest
        unconfirmed.clear()
        return before != (len(self._outputs), len(files["data"]))

    def _changed_data(self, stored: dict[str, Digests], inputs: Inputs) -> Iterator[str]:
        known = stored["loaded"] | stored["data"]
        exempt = self._outputs | inputs.rewritten
        old_digests = set(known.values())
        new_digests = set(inputs.loaded.values())
        for name in sorted((known | inputs.loaded).keys() - exempt):
            now = file_digest(inputs.path_of(name))
            if name not in known:
                if now not in old_digests:
                    yield f"the file {name} is new"
            elif now is None:
                # If only the calls read it, a call that needs it will fail by itself.
                if name in stored["loaded"] and known[name] not in new_digests:
                    yield f"the file {name} is gone"
            elif now != known[name]:
                yield f"the file {name} has changed"

    def _mark_as_output(self, name: str) -> None:
        holders = [each[kind] for each in self._files.values() for kind in ("loaded", "data") if name in each[kind]]
        for digests in holders:
            del digests[name]
        if holders or len(self._outputs) < _MOST_OUTPUTS:
            self._outputs.add(name)

    def _without_outputs(self, digests: Digests) -> Digests:
        return {name: digest for name, digest in sorted(digests.items()) if name not in self._outputs}
