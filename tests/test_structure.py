"""Which part may import which, and what every class must say about itself."""

import ast
import doctest
import graphlib
import inspect

import pytest

import islands
from tests.support import ROOT, python

PACKAGES = ["islands", "problems", "experiments"]
# Each sub-package may use only those after it.
LAYERS = {
    "islands": [
        "integrations", "api", "tracking", "analysis", "executors", "storage", "strategies", "search", "algorithms",
        "evaluation", "model", "support",
    ],
    "experiments": ["cli", "report", "export", "campaign", "spec", "studies"],
}  # fmt: skip
FORBIDDEN = {
    "islands": ["problems", "experiments"],
    "islands/algorithms": ["islands.evaluation", "islands.model"],  # an algorithm sees only a box and fitness
    "islands/tracking": ["islands.executors"],
    "problems": ["experiments"],
}
ONLY_IMPORTER = {
    "ray": "islands/executors/ray/",
    "mlflow": "islands/tracking/",
    "optuna": "islands/integrations/",
    "sklearn": "islands/integrations/",
    "matplotlib": ("experiments/report/", "islands/analysis/plots.py", "islands/support/figure.py"),
}
PEERS = ["pygmo", "minionpy", "pymoo", "cma", "ioh"]

TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes())
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def nodes(folder, kind):
    for path, tree in TREES.items():
        if path.startswith(folder):
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def imports(folder=""):
    """Each file with each dotted name that it imports, even inside a function or only for types."""
    for path, node in nodes(folder, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), f"{path} has a relative import"
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((path, prefix + alias.name) for alias in node.names)


def importers(folder, modules):
    return {path for path, name in imports(folder) for module in modules if f"{name}.".startswith(f"{module}.")}


def file_of(name):
    stems = name.replace(".", "/"), name.rpartition(".")[0].replace(".", "/")
    return next((path for stem in stems for path in (f"{stem}.py", f"{stem}/__init__.py") if path in TREES), None)


@pytest.mark.parametrize("package", LAYERS)
def test_every_file_is_in_a_layer(package):
    assert {path.split("/")[1] for path in TREES if path.startswith(package)} == {"__init__.py", *LAYERS[package]}


@pytest.mark.parametrize(("package", "layer"), [(package, layer) for package in LAYERS for layer in LAYERS[package]])
def test_a_layer_uses_only_those_under_it(package, layer):
    above = [f"{package}.{each}" for each in LAYERS[package][: LAYERS[package].index(layer)]]
    assert not importers(f"{package}/{layer}/", above)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_go_one_way(folder):
    assert not importers(folder, FORBIDDEN[folder])


def test_no_import_cycle():
    graph = graphlib.TopologicalSorter()
    for path, name in imports():
        graph.add(path, file_of(name))
    graph.prepare()
    assert graph.get_ready()


@pytest.mark.parametrize("library", ONLY_IMPORTER)
def test_one_folder_knows_each_heavy_library(library):
    found = importers("", [library])
    assert found
    assert all(path.startswith(ONLY_IMPORTER[library]) for path in found)


def test_no_peer_is_imported():
    """But `ioh` computes the optional suite `bbob`."""
    assert importers("", PEERS) == {"problems/_bbob.py"}


def test_problems_takes_only_problem_and_tools_for_kernels_from_islands():
    tools = tuple(f"islands.support.{name}." for name in ("kernel_cache", "addresses", "python_calls"))
    taken = {name for _, name in imports("problems") if name.startswith("islands") and not name.startswith(tools)}
    assert taken == {"islands.Problem"}


def test_experiments_knows_no_search_except_through_the_campaign_interface():
    inner = [
        "islands.search",
        "islands.evaluation",
        "islands.api.session",
        "islands.api.running",
        "islands.api.autosave",
    ]
    plain_data = (
        "islands.search.settings.",
        "islands.search.chart.",
        "islands.search.milestones.Milestones",
        "islands.search.schema.",
    )
    taken = {name for _, name in imports("experiments") if name.startswith(tuple(inner))}
    assert {name for name in taken if not name.startswith(plain_data)} == set()
    assert importers("experiments", ["islands.api.campaign"]) == {"experiments/campaign/work.py"}


def test_the_search_knows_no_concrete_algorithm():
    """The layers keep it from knowing any strategy."""
    modules = {
        name.rpartition(".")[0] for _, name in imports("islands/search/") if name.startswith("islands.algorithms")
    }
    general = ("base", "abilities", "compilable", "normal", "model_based", "fronts.base")
    assert modules == {f"islands.algorithms.{name}" for name in general}


def test_no_private_name_crosses_a_package_or_a_module():
    """ruff's SLF rule does the same for attributes. The modules of `problems` are private to it as a whole."""
    private = [(path, name) for path, name in imports() if "._" in name and file_of(name)]
    assert [each for each in private if not each[0].startswith("problems/")] == []


def test_the_command_starts_without_the_libraries():
    loaded = python("import sys, islands, experiments.cli; print(*sys.modules)").split()
    assert "click" in loaded and not {"numpy", "ray", "mlflow"} & set(loaded)


def test_a_campaign_and_its_workers_load_neither_mlflow_nor_the_plots_unasked():
    loaded = python("import sys, experiments.cli.run; print(*sys.modules)").split()
    assert "experiments.campaign.work" in loaded and not {"mlflow", "matplotlib", "ray"} & set(loaded)


def test_every_module_and_class_says_what_it_is():
    described = [*nodes("", ast.ClassDef), *((path, tree) for path, tree in TREES.items() if tree.body)]
    assert [(path, getattr(node, "name", "")) for path, node in described if not ast.get_docstring(node)] == []


def test_no_docstring_opens_with_a_side_remark():
    openings = {
        "It",
        "Its",
        "They",
        "Their",
        "This",
        "These",
        "Those",
        "Of",
        "If",
        "So",
        "With",
        "Without",
        "Nor",
        "But",
    }
    texts = [(path, ast.get_docstring(node) or "") for path, node in nodes("", ast.ClassDef | ast.FunctionDef)]
    assert [(path, text[:60]) for path, text in texts if text.partition(" ")[0] in openings] == []


def test_one_assignment_goes_on_a_line():
    """A swap is one assignment."""
    for path, node in nodes("", ast.Assign):
        if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
            sides = [sorted(map(ast.unparse, each.elts)) for each in (node.targets[0], node.value)]
            assert sides[0] == sides[1], f"{path}:{node.lineno}"


@pytest.mark.parametrize("name", islands.__all__)
def test_every_public_name_has_an_example_that_holds(name):
    public = {each: getattr(islands, each) for each in islands.__all__}
    assert public[name].__name__ == name
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public[name]), public, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
