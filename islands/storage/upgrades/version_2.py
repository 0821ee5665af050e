"""Turns a checkpoint of version 2 into one of version 3.

Version 2 had a coordinator that planned every attempt, and an "island" for each algorithm. A parallel search had
"lanes", each of which was such a coordinator with its islands. Counts, points, populations, open batches and open
orders all carry over, so the answers in an old journal fit for as long as the search chooses the same points. The table
of evaluations begins empty.
"""

from collections import defaultdict
from typing import Any

from islands.evaluation.evaluated import Counts, best_of, total_of
from islands.evaluation.recording import table_limit
from islands.storage import codec
from islands.storage.upgrades.planners import Fields, portfolio_of
from islands.support.declared import rebuild

# What has no class any more, or has changed too much for one, is read as a dict in which a missing field is None.
_PLAIN_TAGS = {
    "order", "report", "leg log", "adaptive", "agenda", "attempt", "modelling", "neighbours", "trial", "hopping",
    "noisy", "first come", "frontier", "fanning", "ledger", "sheet",
}  # fmt: skip
_TEXT_TAGS = {"purpose", "landscape"}
_OF_THE_POPULATION = ("subspace", "lattice", "own_rows")
_OF_THE_RUNNER = (
    "attempts",
    "attempt_fitness",
    "halted",
    "batches_behind",
    "accepted",
    "trace",
    "idle_batches",
    "referee",
)


def rebuild_or_keep(tag: str, content: Any) -> Any:
    if tag in _PLAIN_TAGS:
        return _lenient(content | {"tag": tag})
    return content if tag in _TEXT_TAGS else rebuild(tag, content)


def read(data: bytes) -> Fields:
    return codec.loads(data, rebuild=rebuild_or_keep) | {"ledger": codec.loads(data, "ledger", rebuild_or_keep)}


def upgraded(old: Fields) -> Fields:
    settings = old["settings"]
    search = old["search"]
    coordinator = _lenient(search.pop("coordinator"))
    if coordinator["legs"]:
        scheduler, islands = _of_lanes(coordinator, search["islands"], settings)
    elif settings["allocation"] == "adaptive":
        scheduler, islands = _of_one_portfolio(coordinator, search["islands"], settings)
    else:
        scheduler, islands = _of_fixed_shares(coordinator, search["islands"], settings)
    for order in (*scheduler["orders"].values(), *scheduler.get("paused", {}).values()):
        order.table_room = _table_room(coordinator, settings)
    search |= {"scheduler": _common(coordinator) | scheduler, "islands": islands, "blocks": [[] for _ in islands]}
    plan = old.get("plan")
    return {
        "settings": settings,
        "plan": plan and plan | {"layout": rebuild("layout", plan["layout"])},
        "digests": old.get("digests", {}),
        "problem": None,
        "search": search,
        "trials": old.get("ledger") and _trials(old["ledger"], islands),
    }


def _lenient(fields: Fields) -> Fields:
    return defaultdict(lambda: None, fields)


def _new(tag: str, **fields: Any) -> Any:
    """An object of version 3. A field that is None keeps its default."""
    return rebuild(tag, {name: value for name, value in fields.items() if value is not None})


def _reported(width: int | None) -> Any:
    return None if width is None else _new("reported", count=width)


def _table_room(coordinator: Fields, settings: Fields) -> int:
    return max(table_limit(settings["dim"]) - sum(coordinator["counted"]), 0)


# The scheduler.


def _common(coordinator: Fields) -> Fields:
    scheduler = {name: coordinator[name] for name in ("logbook", "epoch", "stop", "added", "archive")}
    return scheduler | {
        "reported": _reported(coordinator["outcome_width"]),
        "added_epochs": [0] * len(coordinator["added"]),
        "race": coordinator["verdict"] or _new("verdict"),
        "has_settled": bool(coordinator["has_settled"]),
        "orders_given": len(coordinator["reports"]),  # an open order has its island's number
        "counted_earlier": sum(coordinator["counted"]),
    }


def _of_one_portfolio(
    coordinator: Fields, states: list[Fields | None], settings: Fields
) -> tuple[Fields, list[Fields]]:
    reports = coordinator["reports"]
    island = _island(coordinator, dict(enumerate(states)), settings, order_number=0)
    report = _new(
        "island report",
        counts=total_of(each["tally"] for each in reports),
        best=best_of([each["best"] for each in reports]),
        finalists=tuple((each["best"], each["favourites"]) for each in reports),
    )
    orders = {}
    for i, old in coordinator["orders"].items():
        of_the_others = report.counts.nfev - reports[i]["tally"].nfev
        orders[0] = _order(old, 0, settings["budget"], settings, of_the_others)
        report.done = reports[i]["done"]
        report.nondominated = reports[i]["harvest"]
    scheduler = {
        "orders": orders,
        "reports": [report],
        "closed_reports": [report],
        "counted": [sum(coordinator["counted"])],
        "added_sent": [len(coordinator["added"])],
    }
    return scheduler, [island]


def _of_fixed_shares(coordinator: Fields, states: list[Fields | None], settings: Fields) -> tuple[Fields, list[Any]]:
    count = len(states)
    allocator = coordinator["allocator"]
    budgets = dict(enumerate(getattr(allocator, "budgets", None) or [settings["budget"] // count] * count))
    open_orders = (coordinator["paused"] or {}) | coordinator["orders"]
    finished = coordinator["finished"]
    reports = [_fixed_report(i, each, finished.get(i), coordinator) for i, each in enumerate(coordinator["reports"])]
    islands = []
    for i, state in enumerate(states):
        own = _lenient(coordinator | {"orders": {i: open_orders[i]} if i in open_orders else {}, "share": budgets[i]})
        islands.append(_island(own, {i: state}, settings, order_number=i) if state or i in open_orders else None)
    if isinstance(allocator, dict) and allocator["tag"] == "fanning":
        allocator = _new("front shares", subproblems=allocator["attempts"])
    elif isinstance(allocator, dict):
        allocator = _new("first come shares", budgets={i: budgets[i] for i in allocator["started"]})
    scheduler = {
        "orders": {i: _order(each, i, budgets[i], settings) for i, each in coordinator["orders"].items()},
        "paused": {i: _order(each, i, budgets[i], settings) for i, each in (coordinator["paused"] or {}).items()},
        "finished": [(i, order["epoch"], reports[i]) for i, order in finished.items()],
        "reports": reports,
        "closed_reports": list(reports),
        "shares": allocator,
        "counted": coordinator["counted"],
        "added_sent": [len(coordinator["added"]) if each else 0 for each in islands],
        "seeds": coordinator["seeds"],
    }
    return scheduler, islands


def _of_lanes(fleet: Fields, lanes: list[Fields | None], settings: Fields) -> tuple[Fields, list[Any]]:
    names = [each["name"] for each in settings["algorithms"]]
    orders = {
        i: _new(
            "island order",
            **{name: old[name] for name in ("epoch", "until", "limit", "added")},
            budget=old["limit"],
            number=i,
            reported=_reported(old["outcome_width"]),
            broadcast=old["news"],
        )
        for i, old in fleet["orders"].items()
    }
    islands = [lane and _of_lane(i, lane, fleet, settings) for i, lane in enumerate(lanes)]
    scheduler = {
        "orders": orders,
        "reports": [_lane_report(each, names, is_counted=True) for each in fleet["reports"]],
        "closed_reports": [_lane_report(each, names, is_counted=True) for each in fleet["settled"]],
        "finished": [
            (i, epoch, _lane_report(each, names, is_counted=False))
            for epoch, reports in fleet["unsettled"].items()
            for i, each in reports
        ],
        "shares": _new(
            "parallel shares",
            budgets=fleet["budgets"],
            ends=fleet["ends"],
            epochs=fleet["legs"],
            first_closed=fleet["frontier"],
        ),
        "broadcasts": _new("broadcasts", bulletin=fleet["bulletin"], heard=fleet["heard"]),
        "counted": fleet["counted"],
        "added_sent": fleet["added_sent"],
    }
    return scheduler, islands


def _order(old: Fields, number: int, budget: int, settings: Fields, offset: int = 0) -> Any:
    """An order whose step the island has already. `offset` is what the island's other algorithms have spent."""
    order = _new("island order", epoch=old["epoch"], until=0, limit=offset + old["limit"], budget=budget, number=number)
    if old["until"]:
        order.until = offset + old["until"]
    if old["pause"] is not None:
        order.pause = offset + old["pause"]
    if old["probe"] is not None and old["epoch"] == 0 and "x0" in settings:
        order.attempt = _new("strategy attempt", points=old["probe"], label="x0")
    return order


def _fixed_report(i: int, old: Fields, finished: Fields | None, coordinator: Fields) -> Any:
    report = _new(
        "island report",
        **{name: old[name] for name in ("done", "best", "trace", "is_paused", "is_settled")},
        counts=old["tally"],
        reported=_reported(old["outcome_width"]),
        nondominated=old["harvest"],
        finalists=((old["best"], old["favourites"]),),
        summary=_summary(i, old) if old["done"] and old["population"] else None,
    )
    if finished:
        offers = zip(finished["migrants"], old["accepted"], strict=False)
        report.arrivals = tuple((each.source, each.fitness, taken) for each, taken in offers if each.source >= 0)
    if coordinator["archive"]:
        report.is_between_attempts = bool(old["halted"]) or old["tally"].nfev >= coordinator["allocator"]["ends"].get(
            i, 0
        )
    return report


def _lane_report(old: Fields, names: list[str], is_counted: bool) -> Any:
    report = _new(
        "island report", done=old["done"], counts=old["tally"], best=old["best"], is_settled=old["is_settled"]
    )
    leg = old["leg"]
    if leg and leg["is_starved"]:
        report.dead_end = rebuild("stop", "starved")
    if is_counted:
        return report
    report.reported = _reported(old["outcome_width"])
    report.trace = old["trace"]
    report.summary = _summary(leg["algorithm"], old)
    report.arrivals = leg["arrivals"]
    report.broadcast = old["news"]
    decisions = []
    for action, evaluations, text in leg["decisions"]:
        reason, _, name = text.removesuffix(")").rpartition(" (")
        decisions.append(
            (names.index(name), action, evaluations, reason) if action == "start" else (0, action, evaluations, text)
        )
    report.decisions = tuple(decisions)
    return report


def _summary(algorithm: int, old: Fields) -> Any:
    same = "best attempt_fitness trace is_settled population mean diversity best_member sample emigrants favourites"
    return _new(
        "summary",
        **{name: old[name] for name in same.split()},
        algorithm=algorithm,
        nfev=old["tally"].nfev,
        halt=old["halted"],
        extent=old["reach"],
        fitnesses=old["probed"],
    )


# The islands.


def _of_lane(index: int, lane: Fields, fleet: Fields, settings: Fields) -> Fields:
    pilot = _lenient(lane["pilot"] | {"counted": fleet["counted"]})
    own = lane["lane"]
    is_open = index in fleet["orders"] and fleet["orders"][index]["epoch"] == own["epoch"]
    island = _island(pilot, lane["islands"], settings, order_number=index if is_open else -1)
    log = island["island"]["log"]
    log.trace = own["trace"]
    log.decisions = [row[2:] for row in pilot["logbook"].decisions]
    log.arrivals = own["arrivals"]
    log.members = own["pooled"]
    log.elites = pilot["elites"]
    log.cache = own["learnt"] if len(own["learnt"].keys) else None
    island["island"] |= {"heard": pilot["heard"], "has_settled": pilot["has_settled"]}
    if not any(order["probe"] is None for order in pilot["orders"].values()):
        island["island"]["last_population"] = own["last_island"]
    island["recorder"]["origin"] = (own["epoch"], *island["recorder"]["origin"][1:])
    return island


def _island(coordinator: Fields, states: dict[int, Fields | None], settings: Fields, order_number: int) -> Fields:
    """The island that holds a coordinator's planner and the islands whose states are given."""
    orders = coordinator["orders"]
    working = next(iter(orders), None)
    runners = {i: _runner(i, states.get(i), coordinator) for i in {*states, *orders} if states.get(i) or i in orders}
    portfolio = portfolio_of(coordinator, list(runners), settings)
    current = portfolio["portfolio"]["current"]
    last = current.algorithm if current else 0
    island = {
        "log": _new("epoch log", order=order_number if orders or coordinator["heard"] else -1, steps=len(orders)),
        "step": orders[working]["epoch"] if orders else coordinator["epoch"],
        "working": working,
        "last_algorithm": min(runners, default=0) if working is None else working,
        "last_population": last if working is None else working,
        "added": coordinator["added"],
        "seeds": coordinator["seeds"],
        "reported": _reported(coordinator["outcome_width"]),
    }
    island |= {"box": coordinator["box"]} if coordinator["box"] else {}
    island |= {"cache": coordinator["record"]} if coordinator["record"] else {}
    is_search = working is not None and orders[working]["probe"] is None
    name = settings["algorithms"][working]["name"] if is_search else None
    recorder = {
        "room": _table_room(coordinator, settings),
        "origin": (island["step"], current.strategy if current else "", name),
        "count": sum(each["evaluator"].get("tally", Counts()).nfev for each in runners.values()),
    }
    return {"island": island, "portfolio": portfolio, "runners": runners, "recorder": recorder}


def _runner(i: int, state: Fields | None, coordinator: Fields) -> Fields:
    state = state or {"island": {"epoch": -1}, "evaluator": {}, "algorithm": None}
    own = state["island"]
    runner = {name: own[name] for name in _OF_THE_RUNNER if name in own}
    runner |= {"shared": own["pooled"]} if "pooled" in own else {}
    runner |= {"summary": _summary(i, coordinator["reports"][i]), "added_seen": coordinator["added_sent"][i]}
    if order := coordinator["orders"].get(i):
        runner["step"] = _step(order, is_prepared=own["epoch"] == order["epoch"])
    evaluator = dict(state["evaluator"])
    width = evaluator.pop("outcome_width", None)
    evaluator["reported"] = _reported(coordinator["outcome_width"] if width is None else width)
    new = {"runner": runner, "evaluator": evaluator}
    if state["algorithm"] is not None:
        new["algorithm"] = state["algorithm"]
        new["population"] = {name: own[name] for name in _OF_THE_POPULATION if name in own}
    return new


def _step(order: Fields, is_prepared: bool) -> Any:
    preparation = _new(
        "preparation",
        launch=order["launch"],
        scalarization=order["aim"],
        shared=order["news"] and order["news"].members,
        horizon=order["horizon"],
        front=order["sketch"],
    )
    return _new(
        "step",
        **{name: order[name] for name in ("until", "limit", "migrants", "repeats")},
        number=order["epoch"],
        to_beat=order["rival"],
        points=order["probe"],
        shares_points=order["news"] is not None,
        expects_constraints=bool(order["outcome_width"]) or order["epoch"] > 0,
        preparation=None if is_prepared else preparation,
    )


def _trials(ledger: Fields, islands: list[Fields]) -> Any:
    """An `Optimizer`'s pending trials. What has been told of open batches moves into their islands."""
    sheets = {island_now(i, len(islands)): sheet for i, sheet in ledger["sheets"].items()}
    for i, sheet in sheets.items():
        evaluator = islands[i]["runners"][islands[i]["island"]["working"]]["evaluator"]
        evaluator["answered"] = _new("answered", rows={row: _told(each) for row, each in sheet["told"].items()})
    changes = {
        "pending": {trial: (island_now(i, len(islands)), row) for trial, (i, row) in ledger["pending"].items()},
        "sheets": {i: rebuild("sheet", sheet) for i, sheet in sheets.items()},
        "reported": _reported(ledger["outcome_width"]),
    }
    return rebuild("ledger", ledger | changes)


def _told(numbers: list[float] | None) -> tuple[float, list[float] | None, str | None]:
    if numbers is None:
        return float("nan"), None, "was told as failed"
    return numbers[0], numbers[1:] or None, None


def island_now(old: int, islands: int) -> int:
    """The island that makes the calls which this one made, in a run that now has so many islands."""
    return old if islands > 1 else 0


def journal_entries(entries: list[list[Any]], islands: int) -> list[list[Any]]:
    """The entries of a journal of version 1, after its first, as those of today."""
    return [["answer", island_now(each[0], islands), *each[1:]] for each in entries if each]
