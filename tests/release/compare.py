"""Checks that this checkout gives the bits of an earlier release, and goes on from what that release stored.

    python -m tests.release.compare PYTHON [FOLDER]

PYTHON is the interpreter of an environment with that release and the same libraries. FOLDER keeps the release's side
from one call to the next.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

CASES = Path(__file__).with_name("cases.py")
CORRECTED = "stops, own"  # the release noticed a stop only at the end of an epoch, so it spent more
# The default search may improve, so only its counts must agree. Among the runs, "portfolio" has its algorithms named.
DEFAULT_RUNS = r"(default|costly|parallel|noisy|mixed|front)(, killed at \d+|, told)?"
DEFAULT_RESUMED = rf"{DEFAULT_RUNS}|.*, (portfolio|ungrouped), seed \d+"
DEFAULT_RECORDS = r"portfolio-.*"
COUNTS = ("nfev", "calls")
ENDED_BY_PROGRESS = "stops, "  # by a target or stagnation, so the counts follow the search


def outcomes(python, action, folder):
    path = folder / f"{action}.json"
    if not path.exists():
        command = [Path(shutil.which(python)).absolute(), CASES, action, folder]
        # Ray's workers import from the working directory, so in the checkout the release would get our code.
        subprocess.run(command, check=True, timeout=3_600, cwd=folder.parent)
    return json.loads(path.read_text())


def is_corrected(name, theirs, ours):
    theirs, ours = theirs[name], ours[name]
    fields = {field for field in ours if ours[field] != theirs[field]}
    is_sooner = name.startswith(CORRECTED) and int(ours["nfev"]) < int(theirs["nfev"])
    return is_sooner and fields <= {"nfev", "history", "convergence"}


def records(folder, like):
    """With the columns that the release had."""
    names = set(pq.read_schema(min(like.glob("runs/*.parquet"))).names) - {"started", "seconds"}
    rows = {path.name: pq.read_table(path).to_pylist()[0] for path in folder.glob("runs/*.parquet")}
    return {key: {name: repr(row[name]) for name in names} for key, row in rows.items()}


def is_promised(name, field, default):
    if not re.fullmatch(default, name):
        return True
    return field in COUNTS and not name.startswith(ENDED_BY_PROGRESS)


def promised(found, names, default):
    """The fields that must agree, of the outcomes with these names."""
    return {
        name: {field: value for field, value in found[name].items() if is_promised(name, field, default)}
        for name in names
    }


def count_differences(what, theirs, ours, default):
    ours = promised(ours, theirs, default)  # the release may lack some features
    theirs = promised(theirs, theirs, default)
    differing = [name for name in ours if ours[name] != theirs[name] and not is_corrected(name, theirs, ours)]
    for name in differing:
        print(f"{name}: {', '.join(field for field in ours[name] if ours[name][field] != theirs[name][field])} differ")
    print(f"{what}: {len(ours) - len(differing)} of {len(ours)} agree")
    return len(differing)


def main(python, kept=None):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        released = Path(kept or scratch / "released").resolve()
        differing = count_differences(
            "runs",
            outcomes(python, "store", released),
            outcomes(sys.executable, "store", scratch / "ours"),
            DEFAULT_RUNS,
        )
        theirs, ours = (shutil.copytree(released, scratch / side) for side in ("their ends", "our ends"))
        differing += count_differences(
            "resumed checkpoints",
            outcomes(python, "resume", theirs),
            outcomes(sys.executable, "resume", ours),
            DEFAULT_RESUMED,
        )
        whole, grown = (records(folder, released / "whole") for folder in (released / "whole", ours / "half"))
        differing += count_differences("runs of a resumed campaign", whole, grown, DEFAULT_RECORDS)
        differing += len(whole.keys() ^ grown.keys())
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
