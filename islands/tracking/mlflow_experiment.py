"""Finds the experiment that some runs belong in, and the user's run to nest them under, as MLflow itself would.

The first of these that applies chooses it: the active run or `MLFLOW_RUN_ID`; `mlflow.set_experiment`, if that was
called for this store; `MLFLOW_EXPERIMENT_NAME`; `MLFLOW_EXPERIMENT_ID`; the experiment that has these runs already,
among the 99 that were changed last; and our own name. On Databricks it is the notebook's, and outside a notebook the
user must choose one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from islands.tracking.destination import Destination, ExperimentError
from islands.tracking.entries import CAMPAIGN_KEY
from islands.tracking.logged_runs import group_filter
from islands.tracking.mlflow_client import ALL, is_refusal, mlflow
from islands.tracking.recovery import BESIDE_TAG, artifacts_beside
from islands.tracking.uri import is_databricks, sqlite_path

_MOST_EXPERIMENTS_SEARCHED = 99  # Databricks searches at most 100 at once


class FoundExperiment(NamedTuple):
    """An experiment that takes runs, and the id of the user's run in it, if there is one."""

    experiment: Any
    parent_run: str | None


def find_experiment(client: Any, destination: Destination, warn: Callable[[str], None]) -> FoundExperiment:
    """Find or create the destination's experiment. `warn` is told if that is not the one whose id the user gave."""
    choices = destination.choices
    # Run ids are random, so a store that has the user's run is the user's store, however its address is spelt.
    if parent := choices.parent_run and _unless_refused(client.get_run, choices.parent_run):
        experiment = active(client.get_experiment(parent.info.experiment_id))
        return FoundExperiment(experiment, choices.parent_run if parent.info.lifecycle_stage == "active" else None)
    if choices.experiment_name:
        experiment = _named(client, destination.uri, choices.experiment_name)
    else:
        experiment = choices.experiment_id and _unless_refused(client.get_experiment, choices.experiment_id)
        experiment = experiment or _earlier(client, destination) or _default(client, destination)
    if choices.experiment_id not in (None, experiment.experiment_id):
        why = "MLFLOW_EXPERIMENT_NAME names another" if choices.experiment_name else "the store has none with that id"
        warn(f"The runs go to {experiment.name!r}, not to the MLflow experiment {choices.experiment_id!r}: {why}.")
    return FoundExperiment(active(experiment), None)


def active(experiment: Any) -> Any:
    """The experiment itself. A deleted one is refused."""
    if experiment.lifecycle_stage != "active":
        raise ExperimentError(
            f"the experiment {experiment.name[:100]!r} is deleted; restore it, or set MLFLOW_EXPERIMENT_NAME to another"
        )
    return experiment


def _earlier(client: Any, destination: Destination) -> Any:
    """The experiment that has these runs already. It may have been renamed, or chosen for an earlier command."""
    latest = _unless_refused(
        client.search_experiments, ALL, _MOST_EXPERIMENTS_SEARCHED, None, ["last_update_time DESC"]
    )
    named = _unless_refused(client.get_experiment_by_name, destination.name)
    experiments = {each.experiment_id: each for each in [*(latest or []), named] if each}
    query = group_filter(destination.group, None if destination.parameters is None else CAMPAIGN_KEY)
    runs = _unless_refused(client.search_runs, list(experiments), query, ALL) if experiments else None
    found = [experiments[run.info.experiment_id] for run in runs or []]
    return max(found, key=lambda each: (each.lifecycle_stage == "active", each.name == destination.name), default=None)


def _default(client: Any, destination: Destination) -> Any:
    if not is_databricks(destination.uri) or destination.name.startswith("/"):
        return _named(client, destination.uri, destination.name)
    from mlflow.tracking.default_experiment import DEFAULT_EXPERIMENT_ID, registry

    if (of_notebook := registry.get_experiment_id()) not in (None, DEFAULT_EXPERIMENT_ID):
        return client.get_experiment(of_notebook)
    raise ExperimentError(
        "Databricks has no default experiment; give a path such as /Users/NAME/islands to mlflow.set_experiment, or in "
        "MLFLOW_EXPERIMENT_NAME"
    )


def _named(client: Any, uri: str, name: str) -> Any:
    """Find or create the experiment of this name. A SQLite store gets its artifacts beside it."""
    if experiment := client.get_experiment_by_name(name):
        return experiment
    tags = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs, not on traces
    location = None
    if database := sqlite_path(uri):
        tags[BESIDE_TAG] = "beside the database"
        location = artifacts_beside(database).as_uri()
    try:
        return client.get_experiment(client.create_experiment(name, location, tags))
    except mlflow.MlflowException as error:
        if experiment := client.get_experiment_by_name(name):  # another job was first
            return experiment
        if is_refusal(error):
            raise ExperimentError(f"the experiment {name[:100]!r} cannot be created: {error}") from error
        raise


def _unless_refused(request: Callable[..., Any], *arguments: Any) -> Any:
    """The answer to a request, or None if the store refuses it."""
    try:
        return request(*arguments)
    except mlflow.MlflowException as error:
        if not is_refusal(error):
            raise
        return None
