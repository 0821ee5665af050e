"""Writes a results folder's report.html, and its tables and figures as files."""

import base64
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.campaign.store import Store
from experiments.report.measures import ERROR
from islands.support.checks import unknown
from islands.support.files import remove, write_or_set_beside

if TYPE_CHECKING:
    from experiments.report.combined import CombinedStore
    from experiments.report.drawing import Picture
    from experiments.report.results import Results
    from experiments.report.table import Table

_INDEX = ".written"  # what the last report wrote, which is all that the next one may remove
_MAIN_FIGURES = ("critical-difference", "convergence-1")  # those that MLflow's page shows
_SMALL_DPI = 68  # for that page, which does not scale them


@dataclass
class _Section:
    """A part of the page."""

    title: str
    tables: list["Table"]
    pictures: list[tuple["Picture", str]]  # each with its PNG in base 64


def write_report(store: "Store | CombinedStore", reference: str | None = None, formats: Sequence[str] = ()) -> None:
    """Write the report. The tests compare each solver with `reference`, and `formats` are added to PNG."""
    import jinja2

    from experiments.report import drawing
    from experiments.report.results import read_results

    manifest = store.manifest()
    files: dict[str, bytes] = {}
    if reference is not None and reference not in manifest["plan"]["solvers"]:
        raise ValueError(unknown("solver", reference, manifest["plan"]["solvers"]))
    measured = read_results(store)
    sections = []
    with drawing.style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for title, tables, pictures in _contents(measured, manifest["study"], reference):
            section = _Section(title, tables, [])
            sections.append(section)
            for table in tables:
                files |= {
                    f"tables/{table.name}.csv": table.csv().encode(),
                    f"tables/{table.name}.tex": table.latex().encode(),
                }
            for picture in pictures:
                for suffix in ("png", *formats):
                    files[f"figures/{picture.name}.{suffix}"] = picture.encoded(suffix)
                if picture.name.removeprefix(measured[0].measure.prefix) in _MAIN_FIGURES:
                    files[f"figures/small-{picture.name}.png"] = picture.encoded("png", dpi=_SMALL_DPI)
                picture.figure.clear()
                section.pictures.append((picture, base64.b64encode(files[f"figures/{picture.name}.png"]).decode()))
    template = jinja2.Environment(autoescape=True).from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    shown = [section for section in sections if section.tables or section.pictures]
    page = template.render(manifest=manifest, results=measured[0], sections=shown)
    _replace_files(store.folder, files)
    write_or_set_beside(store.folder / "report.html", page.encode())


def _contents(
    measured: list["Results"], study: str | None, reference: str | None
) -> Iterator[tuple[str, list["Table"], Iterator["Picture"]]]:
    """The title, the tables and the figures of each section of the page."""
    from experiments.report import comparison_figures as figures
    from experiments.report import comparison_tables as tables
    from experiments.report import front_figures, published, search_figures

    results = measured[0]
    reference = reference or tables.best_ranked(results)
    if results.measure is not ERROR:
        for each in measured:
            yield f"Ranking by {each.measure.name}", tables.rankings(each, reference), figures.critical_difference(each)
        yield "Fronts", [], front_figures.median_fronts(results)
        for each in measured:
            name = each.measure.name
            yield f"Results by {name}", tables.by_problem(each, reference), iter(())
            yield f"Convergence of {name}", [], figures.convergence(each)
            yield f"Spread of {name}", [], figures.boxes(each)
        yield "Failed runs", tables.failures(results), iter(())
        return
    yield "Ranking", tables.rankings(results, reference), figures.critical_difference(results)
    yield "Published figures", published.tables(results, study), iter(())
    yield "Results by problem", tables.by_problem(results, reference), iter(())
    yield "Targets reached", [], figures.targets_reached(results)
    yield "Convergence", [], figures.convergence(results)
    yield "Spread of results", [], figures.boxes(results)
    yield "Exploration and exploitation", [], search_figures.exploration(results)
    yield "Islands and migration", [], search_figures.leaders(results)
    yield "Search in two dimensions", [], search_figures.two_dimensions(results)
    yield "Failed runs", tables.failures(results), iter(())


def _replace_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write the tables and figures, and remove those of the last report that this one lacks."""
    index = folder / _INDEX
    earlier = set(index.read_text("utf-8").split()) if index.exists() else set()
    for name in ("tables", "figures"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        for path in (folder / name).iterdir():
            if f"{name}/{path.name}" in earlier - files.keys():
                remove(path)
    for name, data in files.items():
        write_or_set_beside(folder / name, data)
    index.write_text("\n".join(files), "utf-8")
