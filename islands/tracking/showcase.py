"""Writes a campaign's overview and its views to MLflow."""

from typing import Any

from islands.tracking.destination import Choices, Destination
from islands.tracking.mlflow_client import is_refusal, mlflow
from islands.tracking.notes import NOTE_TAG, merged
from islands.tracking.overview import PAGE_TAG, Overview, curves_page, run_page
from islands.tracking.views import view_tags


class Showcase:
    """The description of an experiment that the user has chosen is left alone."""

    def __init__(self, client: Any, experiment: str, destination: Destination) -> None:
        self._client, self._experiment, self._destination = client, experiment, destination
        self._may_change_the_experiment, self._is_ours = True, destination.choices == Choices()

    def show(self, overview: Overview, run_id: str) -> str:
        """Returns the page on which the results open."""
        client, group, run = self._client, self._destination.group, self._client.get_run(run_id)
        note = overview.note(self._experiment, run_id, group)
        if self._may_change_the_experiment:
            views = view_tags(group, overview.viewed_cases, overview.solvers, overview.runs, run.info.start_time)
            self._tag_the_experiment(views, note)
        has_the_ranking = self._may_change_the_experiment and self._is_ours
        page = curves_page(self._experiment, group) if has_the_ranking else run_page(self._experiment, run_id)
        existing = run.data.tags.get(NOTE_TAG)
        existing = None if existing == overview.description else existing  # as the first release wrote it
        tags = {NOTE_TAG: merged(existing, note), "progress": overview.progress, PAGE_TAG: page}
        client.log_batch(run_id, tags=[mlflow.entities.RunTag(*each) for each in tags.items()], synchronous=True)
        return page

    def _tag_the_experiment(self, tags: dict[str, str], note: str) -> None:
        try:
            existing = self._client.get_experiment(self._experiment).tags
            if self._is_ours:
                tags[NOTE_TAG] = merged(existing.get(NOTE_TAG), note)
            for key, value in tags.items():
                if existing.get(key) != value:
                    self._client.set_experiment_tag(self._experiment, key, value)
        except mlflow.MlflowException as error:
            if not is_refusal(error):
                raise
            self._may_change_the_experiment = False  # a team's server may let a member add runs, and no more
