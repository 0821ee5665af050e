"""`Command`, an objective that runs an external program."""

import contextlib
import copy
import hashlib
import json
import os
import shlex
import shutil
import signal
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from islands.integrations.programs.goals import Goals
from islands.integrations.programs.outputs import STDERR, STDOUT, Output
from islands.integrations.programs.processes import Process, folder_of_a_call
from islands.integrations.programs.templates import PLACEHOLDER, Template, place_within, read_inputs
from islands.model.outcome import Outcome
from islands.model.program import Program, ProgramError
from islands.support.checks import positive
from islands.support.describing import readable

_OF_A_SHELL = {"|", "||", "&", "&&", ";", ">", ">>", "<", "2>", "2>&1", "&>"}
_MOST_KEPT = 1_000  # folders of failed calls
_TAIL = 2_000  # bytes of a log, in which its last line is sought
_LONGEST_LINE = 200


class Command(Program):
    """An objective that runs a program on input files, and reads its outputs. See docs/reference/problem-files.md.

    Each call has a new folder. `workers` runs several at once, without Ray; and on a cluster, the files travel along.

    Args:
        command: The program and its arguments, as a list or as one text. No shell reads them.
        templates: The files in which `{{name}}` stands for a variable, as it does in the arguments. A dict gives each
            file another name in the call's folder.
        files: Further files and folders to copy there. One that the command names is copied anyway.
        stdin: The name of one of those files, which the program gets as its standard input.
        environment: Variables of the environment to set for it.
        outputs: How to read each output, by its name: a dict with a regular expression as `pattern`, a key as `json`
            or a heading as `column`; and the `file`, unless it is printed. A text alone is a pattern.
        minimize: A formula of the outputs and the variables; or for `pareto`, a list or a dict of several.
        maximize: The same, for what is to be high.
        residuals: In the place of those two, formulas for the misfits of a fit.
        requirements: A list or a dict of conditions, such as "ripple <= 0.5".
        timeout: The seconds after which a call has failed, and is ended with all its children.
        folder: Where the relative paths among these start. The default is the current folder.
        failures: Where the folders of failed calls are kept.

    A call's folder is made under `TMPDIR`. Those of up to 1,000 failed calls are kept, with `stdout.log`, `stderr.log`
    and `call.json`. In a campaign they are kept beside the problem file, and on a cluster on the call's node. Whatever
    a program leaves running is ended with its call. A template keeps its encoding and its line ends.

    >>> import sys
    >>> program = [sys.executable, "-Sc", "import sys; print('area =', float(sys.argv[1]) ** 2)", "{{side}}"]
    >>> command = Command(program, outputs={"area": "area ="}, minimize="side", requirements=["area >= 4"])
    >>> round(minimize(command, {"side": (0, 5)}, budget=20, seed=1).params["side"], 2)
    2.0
    """

    def __init__(
        self,
        command: str | Sequence[Any],
        *,
        templates: Any = (),
        files: Any = (),
        stdin: str | None = None,
        environment: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any],
        minimize: Any = None,
        maximize: Any = None,
        residuals: Any = None,
        requirements: Any = None,
        timeout: float | None = None,
        folder: str | os.PathLike[str] = ".",
        failures: str | os.PathLike[str] = "failed-calls",
    ) -> None:
        if not isinstance(outputs, Mapping) or not outputs:
            raise ValueError(f"outputs must be a dict such as {{'gain': 'gain ='}}, not {outputs!r:.200}")
        if not isinstance(environment, Mapping | None):
            raise ValueError(f"environment must be a dict of values by name, not {environment!r:.200}")
        if not isinstance(stdin, str | None):
            raise ValueError(f"stdin must be the name of a file, not {stdin!r:.200}")
        words = _words_of(command)
        home = Path(folder).absolute()
        self._outputs = [Output(*each) for each in outputs.items()]
        self._goals = Goals(minimize, maximize, residuals, requirements)
        self._inputs = read_inputs(home, templates, files)
        self._stdin = stdin and (place_within(stdin) or stdin)
        taken = {*self._inputs, *(each.file for each in self._outputs)}  # an output may be left from a run by hand
        named = [place for each in (*words, self._stdin or "") if (place := place_within(each)) and place not in taken]
        self._inputs |= read_inputs(home, (), [each for each in named if os.path.isfile(home / each)])
        if self._stdin and self._stdin not in self._inputs:
            raise ValueError(f"stdin: there is no file {home / self._stdin}")
        if words[0].startswith(("..", "~")):
            words[0] = os.path.normpath(home / os.path.expanduser(words[0]))
        self._arguments = [Template(each, "the command") for each in words]
        self._environment = {str(key): Template(str(each), str(key)) for key, each in (environment or {}).items()}
        self._timeout = None if timeout is None else positive("timeout", timeout)
        self._failures = Path(failures)
        self._start = Path.cwd()  # of that path
        self._host = socket.gethostname()
        self._running: set[Process] = set()
        self._is_stopping = False
        self.__name__ = Path(words[0]).name
        self.objectives = tuple(self._goals.objectives)
        self.maximized = tuple(self._goals.maximized)

    def __call__(self, x: Any) -> Outcome:
        """Run the program at one point: a dict of the variables, or a list of those named x0, x1 and so on."""
        point = _by_name(x)
        with folder_of_a_call() as folder:
            self.write_inputs(point, folder)
            try:
                self._run(point, folder)
                outputs = {each.name: each.read(folder) for each in self._outputs}
            except ValueError as error:
                raise ProgramError(f"{error}{_last_words(folder)}{self._keep(point, folder)}") from None
            try:
                outcome = self._goals.outcome(point, outputs, {})
            except ValueError as error:
                raise ProgramError(f"gave outputs for which {error}{self._keep(point, folder)}") from None
            if not np.isfinite(outcome.value if outcome.residuals is None else outcome.residuals).all():
                raise ProgramError(f"gave outputs that make no finite value{self._keep(point, folder)}")
            return outcome

    def write_inputs(self, x: Any, folder: str | os.PathLike[str]) -> None:
        """Write the files that a call at this point would get, so that you can run the program there yourself."""
        point = _by_name(x)
        for place, file in self._inputs.items():
            file.write(Path(folder, place), point)

    def __repr__(self) -> str:
        return f"Command({[each.text for each in self._arguments]})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": set(), "_is_stopping": False}

    # The rest of `Program`, which is not public.

    @property
    def digest(self) -> str:
        def text_of(content: bytes | Template) -> str:
            return content.text if isinstance(content, Template) else hashlib.sha256(content).hexdigest()

        return _digest([
            [each.text for each in self._arguments], self._stdin, self._goals.description(),
            {place: text_of(each.content) for place, each in self._inputs.items()},
            {name: each.text for name, each in self._environment.items()},
            [each.description() for each in self._outputs],
        ])  # fmt: skip

    def check(self, variables: Mapping[str, Any]) -> None:
        self._goals.check(variables, [each.name for each in self._outputs])
        contents = [each.content for each in self._inputs.values()]
        templates = [*self._arguments, *self._environment.values(), *contents]
        used = {name for each in templates if isinstance(each, Template) for name in each.check(variables)}
        used.update(name for each in self._goals.formulas for name in each.names)
        used.update(name for each in variables.values() for name in each.when or ())
        for name in (each for each in variables if each not in used):
            raise ValueError(
                f"the variable {name!r} never reaches the program: write {{{{{name}}}}} in the command, "
                "or in a file that is listed under `templates`"
            )

    def check_installed(self) -> None:
        program = self._arguments[0].text
        if "{{" not in program and place_within(program) not in self._inputs and not shutil.which(program):
            raise ValueError(f"there is no program {program!r} to run; install it, or give its path")

    def for_one_run(self, timeout: float | None) -> Self:
        twin = copy.copy(self)
        vars(twin)["_timeout"] = timeout or self._timeout
        return twin

    def stop(self) -> None:
        self._is_stopping = True
        for process in list(self._running):
            process.kill()

    def _run(self, point: Mapping[str, Any], folder: Path) -> None:
        """Run the program to its end. Raises ValueError with what it did wrong."""
        if self._is_stopping:  # a call that was stopped may have retries left
            raise ProgramError("was stopped", is_mistake=True)
        arguments = [each.filled(point) for each in self._arguments]
        if (place := place_within(arguments[0])) in self._inputs:
            arguments[0] = str(folder / place)
        variables = {name: each.filled(point) for name, each in self._environment.items()}
        try:
            process = Process(arguments, folder, self._stdin, variables)
        except OSError as error:
            is_for_good = isinstance(error, FileNotFoundError | PermissionError)
            raise ProgramError(f"could not start {self.__name__!r}: {error.strerror}", is_for_good) from None
        self._running.add(process)
        try:
            if self._is_stopping:  # since the check above
                process.kill()
            status = process.wait(self._timeout)
        finally:
            self._running.discard(process)
        if process.timed_out:
            raise ValueError(f"took longer than {self._timeout:g} s")
        if process.was_killed:
            raise ProgramError("was stopped", is_mistake=True)
        if status < 0:
            raise ValueError(f"was ended by signal {-status} ({signal.strsignal(-status)})")
        if status:
            raise ValueError(f"exited with status {status}")

    def _keep(self, point: Mapping[str, Any], folder: Path) -> str:
        """Keep a failed call's folder, and say where. Its name depends only on the point, so that a run repeats."""
        host = socket.gethostname()
        shown = self._failures / _digest(point)[:12]
        target = self._start / shown
        record = {"command": [each.filled(point) for each in self._arguments], "point": readable(dict(point))}
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if len(os.listdir(target.parent)) >= _MOST_KEPT and not target.exists():
                return f" (not kept, since {self._failures} has {_MOST_KEPT:,} already)"
            (folder / "call.json").write_text(json.dumps(record, indent=1), "utf-8")
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(folder, target, symlinks=True, dirs_exist_ok=True)
        except OSError as error:
            return f" (its folder could not be kept: {error.strerror or error})"
        return f" (see {shown})" if host == self._host else f" (see {target} on {host})"


def _words_of(command: Any) -> list[str]:
    if isinstance(command, str):
        # Quotes group words, a placeholder is part of one whatever spaces it has, and a backslash is part of a path.
        lexer = shlex.shlex(PLACEHOLDER.sub(lambda found: found[0].replace(" ", "\0"), command), posix=True)
        lexer.whitespace_split = True
        lexer.commenters = lexer.escape = ""
        try:
            command = [each.replace("\0", " ") for each in lexer]
        except ValueError as error:
            raise ValueError(f"the command cannot be split into words: {str(error).lower()}") from None
        for word in (each for each in command if each in _OF_A_SHELL or each.startswith(("<", ">"))):
            raise ValueError(
                f"the command has {word}, but no shell reads it. What it prints is kept anyway, `stdin` names its "
                "input, and several steps can go in a script. To pass it on as it is, give the command as a list"
            )
    is_list = isinstance(command, list | tuple) and len(command) > 0
    if not (is_list and all(isinstance(each, str | int | float | os.PathLike) for each in command) and command[0]):
        raise ValueError(f"the command must be a program and its arguments, not {command!r:.200}")
    return [str(each) for each in command]


def _by_name(x: Any) -> Mapping[str, Any]:
    return x if isinstance(x, Mapping) else {f"x{i}": each for i, each in enumerate(x)}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(readable(value), sort_keys=True).encode()).hexdigest()[:16]


def _last_words(folder: Path) -> str:
    """The last line that a failed program wrote to its standard error, or else printed."""
    for name in (STDERR, STDOUT):
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - _TAIL, 0))
            if lines := file.read(_TAIL).decode(errors="replace").strip().splitlines():
                line = lines[-1].strip().replace(f"{folder}{os.sep}", "").replace(str(folder), ".")
                return f", and last said {line[:_LONGEST_LINE]!r}"
    return ""
