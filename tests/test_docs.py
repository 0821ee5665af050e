"""The examples, and the code in the README and the docs."""

import ast
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import islands
import problems
from experiments.spec.experiment import read_experiment
from experiments.spec.problem_file import read_problem_file
from tests.support import ROOT, cli, mlflow_runs, needs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, here, capsys):
    """Each asserts its own answer."""
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(path.read_bytes())))
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_example_study_runs_on_ray(here):
    done = cli("run", ROOT / "examples/study.yaml", "--no-tracking", "--no-report")
    assert "36 (36 new)" in done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_in_the_docs(page, here):
    if page.name == "simulator.md":
        needs("awk")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace["front" if page.name == "trade-offs.md" else "result"].success


@pytest.mark.parametrize(
    "block", [block for page in PAGES for block in blocks(page, "yaml")], ids=lambda text: text[:20]
)
def test_experiment_and_problem_files_in_the_docs(block, here):
    (here / "study.yaml").write_text(block.replace("examples/", f"{ROOT}/examples/"), "utf-8")
    if "variables:" in block:
        shutil.copy(ROOT / "examples/filter/filter.cir", here)
        assert read_problem_file(here / "study.yaml").problem.dim
    else:
        assert read_experiment(here / "study.yaml").size


@pytest.mark.slow
def test_the_campaign_of_the_guide(here):
    page = ROOT / "docs/guides/islands.md"
    (here / "study.yaml").write_text(blocks(page, "yaml")[0].replace("examples/", f"{ROOT}/examples/"), "utf-8")
    assert "45 (45 new)" in cli(*shlex.split(blocks(page, "sh")[0])[1:]).stdout
    assert (here / "results/study/report.html").exists()
    assert len(mlflow_runs(f"sqlite:///{here}/results/study/mlflow.db")) == 46


def test_the_site_builds_with_every_link_and_every_public_name(here):
    """A link to a page, a heading or a file that is not there is a warning, and so is a page that nothing lists."""
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", ROOT / "docs", "site"]
    subprocess.run(command, check=True, timeout=200)
    reference = (here / "site/reference/api.html").read_text("utf-8")
    names = [f"{module.__name__}.{name}" for module in (islands, problems) for name in module.__all__]
    assert [name for name in names if f'id="{name}"' not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
