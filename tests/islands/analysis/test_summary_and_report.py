"""What printing a result says, its plots, its page, and how all of that shows in a notebook."""

import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import islands
from islands import Choice, Integer, Optimizer, Outcome, Permutation, Real, Subset, minimize, pareto
from tests.support import BOX, ROOT, mlflow_client, mlflow_runs, sphere

AWKWARD = "<script>$a_$ & {{b}}"


def beam(p):
    if p["width"] > 2.5:
        raise ValueError(f"no mesh for {p['width']}")
    area = p["width"] * p["height"]
    return Outcome(area, {"load": 2 - area * p["height"] ** 2, "stock": area - 8}, {"mass": 7.8 * area})


def test_the_summary_names_what_binds_and_what_failed(here):
    bounds = {"width": (0.1, 3), "height": (0.1, 2)}
    result = minimize(beam, bounds, on_error="penalize", budget=2_000, seed=1, checkpoint="run.npz")
    lines = str(result).splitlines()
    assert lines[0] == "The best value is 0.5, after 2,000 evaluations. The budget is spent."
    assert [line.split(None, 2) for line in lines[2:4]] == [["width", "0.25"], ["height", "2", "at its upper bound"]]
    assert lines[4:6] == [
        "Constraints at their limits: load.",
        "Variables at a bound, where a wider one might do better: height.",
    ]
    assert lines[6].startswith(
        f"{result.failed} of 2,000 evaluations gave no value. Of those, {result.failed} raised Val"
    )
    assert str(islands.load("run.npz")) == str(result) and repr(result).startswith("Result(x=")


def test_each_form_of_constraint_has_its_state():
    constraints = [
        LinearConstraint([[1, 1, 0]], 1, 1),
        NonlinearConstraint(lambda x: [x[2], 1e-6 * x[0]], [2, -1e-5], [np.inf, 1e-5]),
    ]
    assert "limits: constraint0 and constraint1_0." in str(
        minimize(sphere, BOX, constraints=constraints, budget=900, seed=1)
    )
    assert "No constraint is at its limit." in str(
        minimize(sphere, BOX, constraints=lambda x: x[0] - 2, budget=900, seed=1)
    )
    broken = str(minimize(lambda x: Outcome(x[0], {"far": 6 - x[1]}), BOX, budget=300, seed=1))
    assert "is not feasible" in broken and "broken: far (1, for at most 0)." in broken and "attempts" not in broken


def test_agreement_counts_only_attempts_that_had_no_help():
    apart = minimize(sphere, BOX, algorithms=["cmaes"] * 3, topology="none", budget=6_000, seed=1)
    assert "3 of 3 independent attempts reached this value, all at this point." in str(apart)
    together = minimize(sphere, BOX, algorithms=["cmaes"] * 3, budget=6_000, seed=1)
    assert "No two independent attempts" in str(together)
    valley = minimize(lambda x: 1 + (x[0] + x[1]) ** 2 + x[2] ** 2, BOX, budget=5_000, seed=1)
    assert "at points that differ in x" in str(valley) and "x2, so" not in str(valley)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_progress_does_not_depend_on_an_offset(offset):
    short = minimize(lambda x: offset + sphere(x), BOX, algorithms="de", budget=400, seed=1)
    assert "still improving" in str(short)
    assert "gained nothing of note after" in str(minimize(lambda x: offset + sphere(x), BOX, budget=2_000, seed=1))


def test_under_noise_it_gives_the_error_and_claims_no_agreement():
    rng = np.random.default_rng(0)
    text = str(minimize(lambda x: sphere(x) + rng.normal(), BOX, noisy=True, budget=1_000, seed=1))
    assert "(standard error)" in text and "attempts" not in text and "improving" not in text


def every_kind():
    bounds = {
        AWKWARD: Choice(["<b>", 1, None, 2.0]),
        "value": Real(1e-3, 1, log=True, when={AWKWARD: ["<b>", 1]}),
        "status": Integer(0, 40, step=5),
        "gauge": Choice([0.5, 0.8, 1.2]),
        "order": Permutation(["a", "$b", "c"]),
        "some": Subset(4),
    }

    def fun(p):
        return Outcome(p.get("value", 2) + p["status"] + len(p["some"]), {"feasible": p["gauge"] - 1}, {"attempt": [1]})

    return minimize(fun, bounds, algorithms="de", budget=120, seed=1)


def told_nothing():
    optimizer = Optimizer({"a": (0, 1)}, budget=10)
    optimizer.ask()
    return optimizer.result()


RUNS = {
    "every kind": every_kind,
    "told nothing": told_nothing,
    "no table": lambda: minimize(sphere, BOX, budget=50, keep_evaluations=False),
    "no value": lambda: minimize(lambda x: np.nan, BOX, algorithms="de", budget=30),
    "one point": lambda: minimize(sphere, [(1, 1)]),
    "open bounds": lambda: minimize(sphere, x0=[3.0, 4.0], budget=400, seed=1),
    "only an order": lambda: minimize(lambda p: p["o"].index(3), {"o": Permutation(6)}, budget=60, seed=1),
    "known outside": lambda: minimize(sphere, [(0, 2)], known={"x0": [-9, 1], "value": [-1, 0]}, budget=9, seed=1),
    "huge values": lambda: minimize(lambda x: -(10 ** (60 * x[0])), BOX, algorithms="de", budget=90, seed=1),
    "empty front": lambda: pareto(lambda x: np.nan, BOX, objectives=2, algorithms="nsga2", budget=30),
    "infeasible front": lambda: pareto(lambda x: Outcome(x[:2], 9 - x[2]), BOX, algorithms="nsga2", budget=200),
    "four objectives": lambda: pareto(lambda x: [*x, -x.sum()], BOX, algorithms="nsga2", budget=110, seed=1),
    "first release": lambda: islands.load(ROOT / "tests/samples/1/portfolio.npz"),
    "campaign": lambda: islands.load(ROOT / "tests/samples/2/fronts"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RUNS)
def test_any_run_has_a_summary_and_a_page(name, here):
    result = RUNS[name]()
    assert f"after {result.nfev:,} evaluation" in str(result)
    page = result.report("a/b.html").read_text("utf-8")
    assert f"after {result.nfev:,} evaluation" in page and "data:image/png" in page
    assert "<script>" not in page + result._repr_html_()


def test_the_plots_hold_the_runs_own_numbers():
    result = minimize(sphere, BOX, algorithms=["de", "cmaes"], budget=600, seed=1)
    curve, *panels, strategies, by_island = result.plot().axes
    assert curve.lines[0].get_ydata().tolist() == result.convergence["best"].to_pylist()
    assert [each.get_xlabel() for each in panels] == ["x0", "x1", "x2"]
    assert panels[1].lines[0].get_xdata().tolist() == result.evaluations["x1"].to_pylist()
    assert panels[1].lines[-1].get_xydata().tolist() == [[result.x[1], result.fun]]
    assert [bar.get_width() for bar in by_island.containers[0]] == [0.5, 0.5]
    assert sum(bar.get_width() for bar in strategies.containers[1]) == pytest.approx(1)
    assert len(result.plot("convergence").axes) == 1
    with pytest.raises(ValueError, match="did you mean 'variables'"):
        result.plot("variable")


def test_a_front_says_its_ends_and_its_knee():
    front = pareto(
        lambda x: [x[0] ** 2, -((x[0] - 2) ** 2)], [(0, 2)], objectives=["low", "high"], maximize="high", budget=900
    )
    high = str(front).splitlines()[3].split()
    assert high[0] == "high" and list(map(float, high[1:])) == pytest.approx([0, -4, front.knee().fun[1]], abs=1e-3)
    assert len(front.plot().axes) == 1 < len(front.plot("all").axes)


def test_a_tracked_run_brings_its_report(database):
    result = minimize(sphere, BOX, budget=300, seed=1, tracking=database)
    (run,) = mlflow_runs(database)
    with open(mlflow_client(database).download_artifacts(run.info.run_id, "report.html"), "rb") as page:
        assert page.read() == result.report("own.html").read_bytes()


@pytest.mark.slow
def test_the_page_needs_nothing_else_and_opens_on_the_answer(here, browser):
    path = every_kind().report("run.html").absolute()
    for width in (1280, 390):
        page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request, requests=requests: requests.append(request.url))
        page.goto(path.as_uri())
        answer = page.locator("#answer")
        assert AWKWARD in answer.inner_text() and answer.bounding_box()["y"] < 100
        assert [each for each in requests if not each.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert (
            page.evaluate("[...document.images].map(each => each.naturalWidth > 0 && each.width >= 700)") == [True] * 3
        )


@pytest.mark.slow
def test_a_notebook_shows_a_bar_the_summary_and_the_plots(here, monkeypatch):
    import nbformat
    from jupyter_client import KernelManager
    from nbclient import NotebookClient

    cells = [
        "import islands\nresult = islands.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=500, seed=1, disp=True)",
        "result",
        "result.importance()",
        "result.plot()",
        "islands.pareto(lambda x: [x[0], -x[0]], [(0, 1)], budget=200, algorithms='nsga2').plot()",
    ]
    monkeypatch.setenv("IPYTHONDIR", str(here))
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(here))
    manager = KernelManager(ip="127.0.0.1")
    manager.kernel_spec.argv[0] = sys.executable
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, km=manager, timeout=150, startup_timeout=100).execute(cleanup_kc=True)
    (bar,), (summary,), (shares,), (plot,), (front,) = ([each.data for each in cell.outputs] for cell in notebook.cells)
    assert '<progress value="500" max="500">' in bar["text/html"]
    assert "<p>The best value is" in summary["text/html"] and "<meter" in shares["text/html"]
    assert plot["image/png"].startswith("iVBOR") and front["image/png"].startswith("iVBOR")
