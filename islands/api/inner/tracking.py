"""MLflow, its dashboard, and progress on a terminal."""

from islands.tracking.dashboard import runs_page, serve, server_command
from islands.tracking.destination import Destination, choices_for
from islands.tracking.progress import progress_bar
from islands.tracking.tracker import Delivery, Tracker
from islands.tracking.unsent import send_single_run
from islands.tracking.uri import as_mlflow_reads, redacted, resolved, sqlite_path, sqlite_uri

__all__ = [
    "Delivery", "Destination", "Tracker", "as_mlflow_reads", "choices_for", "progress_bar", "redacted", "resolved",
    "runs_page", "send_single_run", "serve", "server_command", "sqlite_path", "sqlite_uri",
]  # fmt: skip
