"""How a run came to its answer: what each island contributed, and the migrations that led to the best point."""

import math
from collections import Counter
from typing import Any, NamedTuple

from islands.storage.run_record import RunRecord
from islands.tracking import notes

_MOST_ISLANDS, _MOST_STEPS = 16, 8

Row = dict[str, Any]


class Handover(NamedTuple):
    """A migrant that was better than all that its destination had found, and the best that this found next."""

    nfev: int
    source: int
    destination: int
    value: float
    reached: float


def story_of(record: RunRecord) -> str:
    """Markdown. It is empty for a run without islands."""
    history = record.rows("history")
    if not history:
        return ""
    if record.chart:
        return _spending(history, record.summary["nfev"])
    sign, migrations = -1 if record.summary["maximize"] else 1, record.rows("migrations")
    gains = _gains(history, sign)
    parts = [_contributions(history, migrations, gains, record.summary["nfev"])]
    if gains and gains[-1]["best"] == record.summary["fun"]:  # not if it was given, or is a later estimate
        names, last = _names(history), gains[-1]
        parts.insert(0, f"Island {names[last['island']]} reached {last['best']:.8g} by {last['nfev']:,} evaluations.")
        parts.append(_way(handovers(history, migrations, sign), names) if len(names) > 1 else "")
    return notes.joined(parts)


def handovers(history: list[Row], migrations: list[Row], sign: int) -> list[Handover]:
    """Traced back from the best point. Each one's source had the value that the one before led to, or a better one."""
    gains, found = _gains(history, sign), []
    island, epoch, value = gains[-1]["island"], gains[-1]["epoch"], gains[-1]["best"]
    bests: dict[int, list[Row]] = {}
    for row in filter(_has_a_value, history):
        bests.setdefault(row["island"], []).append(row)
    for each in sorted(migrations, key=lambda row: (-row["epoch"], sign * row["value"])):
        if each["destination"] != island or each["epoch"] > epoch or not each["accepted"]:
            continue
        earlier = [sign * row["best"] for row in bests.get(island, ()) if row["epoch"] < each["epoch"]]
        if sign * value <= sign * each["value"] < min(earlier, default=math.inf):
            found.append(Handover(each["nfev"], each["source"], island, each["value"], value))
            island, epoch, value = each["source"], each["epoch"] - 1, each["value"]
    return found[::-1]


def _has_a_value(row: Row) -> bool:
    return row["violation"] == 0 and math.isfinite(row["best"])


def _gains(history: list[Row], sign: int) -> list[Row]:
    """For each epoch that improved on the run's best value, the row of the island that did best."""
    gains: list[Row] = []
    for row in sorted(filter(_has_a_value, history), key=lambda row: (row["epoch"], sign * row["best"])):
        if not gains or sign * row["best"] < sign * gains[-1]["best"]:
            gains.append(row)
    return gains


def _names(history: list[Row]) -> dict[int, str]:
    algorithms: dict[int, dict[str, None]] = {}
    for row in history:  # a lane has several
        algorithms.setdefault(row["island"], {})[row["algorithm"]] = None
    return {i: f"{i}\N{NO-BREAK SPACE}({notes.as_text(', '.join(algorithms[i]), 30)})" for i in sorted(algorithms)}


def _spending(history: list[Row], nfev: int) -> str:
    last = {row["island"]: row for row in history}
    rows = [[name, f"{last[i]['island_nfev'] / max(nfev, 1):.0%}"] for i, name in _names(history).items()]
    return notes.table(["island", "evaluations"], rows[:_MOST_ISLANDS])


def _contributions(history: list[Row], migrations: list[Row], gains: list[Row], nfev: int) -> str:
    last, names, counts = {row["island"]: row for row in history}, _names(history), Counter(g["island"] for g in gains)
    sent = Counter(each["source"] for each in migrations)
    taken = Counter(each["source"] for each in migrations if each["accepted"])
    shown = sorted(sorted(names, key=lambda i: -counts[i])[:_MOST_ISLANDS])
    header = ["island", "evaluations", "its best value", "records set", "emigrants accepted"]
    rows = [
        [
            names[i],
            f"{last[i]['island_nfev'] / max(nfev, 1):.0%}",
            f"{last[i]['best']:.8g}" if _has_a_value(last[i]) else "none feasible",
            counts[i],
            f"{taken[i]:,} of {sent[i]:,}",
        ]
        for i in shown
    ]
    remark = f"\n\nThese are {len(shown)} of {len(names):,} islands." * (len(shown) < len(names))
    return notes.table(header, rows) + remark


def _way(steps: list[Handover], names: dict[int, str]) -> str:
    if not steps:
        return "No migrant improved on that island's own best. `decisions.parquet`, if any, says where attempts began."
    which = f"The last {_MOST_STEPS} of the {len(steps)}" if len(steps) > _MOST_STEPS else "The"
    rows = [
        [f"{nfev:,}", names.get(source, source), names.get(destination, destination), f"{value:.8g}", f"{reached:.8g}"]
        for nfev, source, destination, value, reached in steps[-_MOST_STEPS:]
    ]
    header = ["evaluations", "from", "to", "value on arrival", "improved there to"]
    return f"{which} migrations that led to the best point:\n\n{notes.table(header, rows)}"
