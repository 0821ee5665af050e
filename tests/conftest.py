import os

# Before anything imports Ray or MLflow, here or in a child process.
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_DISABLE_AGENT_HINT="true",
    MLFLOW_HTTP_REQUEST_MAX_RETRIES="0",
    OPENBLAS_NUM_THREADS="1",
)
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID", "MLFLOW_RUN_ID", "RAY_ADDRESS"):
    os.environ.pop(name, None)

import shutil  # noqa: E402
import signal  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import islands  # noqa: E402
import problems  # noqa: E402
from tests.support import needs  # noqa: E402

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job and its children would ignore it
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Fill the kernels' cache before a whole run, so that no test with a time limit has to wait for the compiler."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        names = ["mla", "mlo", "gbuo", "smo", "lshade", "sprint", "lsrtde", "cmaes", "bfgs", "lbfgs"]
        islands.minimize(problems.get("cec2014:f1", 10), algorithms=names, budget=20_000, seed=1)


@pytest.fixture(scope="module")
def ray():
    with islands.Ray(cpus=2) as session:
        yield session


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """Copying a database is quicker than MLflow's migrations."""
    from islands.tracking.mlflow_client import open_client

    path = tmp_path_factory.mktemp("mlflow") / "empty.db"
    open_client(f"sqlite:///{path}")
    return path


@pytest.fixture
def database(empty_database, here):
    shutil.copy(empty_database, here / "mlflow.db")
    return f"sqlite:///{here}/mlflow.db"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = os.environ.get("CHROMIUM") or needs("chromium", "chromium-browser", "google-chrome")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)
