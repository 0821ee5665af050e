"""The examples, and the code in the README and the docs."""

import re
import runpy

import pytest

from experiments.spec.experiment import read_experiment
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, here, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_example_study_runs_on_ray(here):
    done = cli("run", ROOT / "examples/study.yaml", "--no-tracking", "--no-report")
    assert "36 (36 new)" in done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_in_the_docs(page, here):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace["front" if page.name == "pareto.md" else "result"].success


@pytest.mark.parametrize(
    "block", [block for page in PAGES for block in blocks(page, "yaml")], ids=lambda text: text[:20]
)
def test_experiment_files_in_the_docs(block, here):
    (here / "study.yaml").write_text(block.replace("examples/", f"{ROOT}/examples/"), "utf-8")
    assert read_experiment(here / "study.yaml").size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
