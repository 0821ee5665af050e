"""`islands export`: writes a results folder in the format of another tool."""

from pathlib import Path

from experiments.campaign.store import Store
from experiments.export import cec, iohprofiler
from islands.support.files import write_or_set_beside

_WRITERS = {"cec": cec.files, "ioh": iohprofiler.files}


def export(folder: Path, kind: str, destination: Path | None) -> None:
    """Write the exported files. Nothing is written until all of the results folder has been read."""
    destination = destination or folder / kind
    files = dict(_WRITERS[kind](Store(folder)))
    for name, text in files.items():
        (destination / name).parent.mkdir(parents=True, exist_ok=True)
        write_or_set_beside(destination / name, text.encode())
    print(f"Wrote {len(files):,} files to {destination}")
