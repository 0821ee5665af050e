"""MLflow, its dashboard, and progress on a terminal."""

from islands.tracking.campaign_page import Overview, ProblemView, RankingRow
from islands.tracking.dashboard import first_page, serve, server_command
from islands.tracking.destination import Destination, choices_for
from islands.tracking.payloads import PayloadBuffer, pickled_payloads
from islands.tracking.progress import progress_bar
from islands.tracking.tracker import Delivery, Tracker, send_single_run
from islands.tracking.uri import as_mlflow_reads, public_address, redacted, resolved, sqlite_path, sqlite_uri

__all__ = [
    "Delivery",
    "Destination",
    "Overview",
    "PayloadBuffer",
    "ProblemView",
    "RankingRow",
    "Tracker",
    "as_mlflow_reads",
    "choices_for",
    "first_page",
    "pickled_payloads",
    "progress_bar",
    "public_address",
    "redacted",
    "resolved",
    "send_single_run",
    "serve",
    "server_command",
    "sqlite_path",
    "sqlite_uri",
]  # fmt: skip
