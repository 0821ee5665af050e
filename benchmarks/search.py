"""How well the solvers search. Every figure is the chance that a run of the row ends lower than one of the column."""

import argparse
import csv
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import print_table
from contestants import MINIONPY, PAPERS, SEEDS, SINGLES, Errors, chances, errors
from scipy.stats import wilcoxon

DIMS = (10, 30)
BOTH = ["portfolio", "generalists"]
ABLATIONS = ["no grouping", "no migration", "no allocation", "no L-SRTDE", "no CMA-ES", "no L-SHADE"]


def on_cec2017(solver: str, dim: int) -> Errors:
    if solver in MINIONPY and options.peer_errors:
        stored = defaultdict(list)
        with options.peer_errors.open(newline="") as file:
            for row in csv.DictReader(file):
                if (row["algorithm"], int(row["dim"])) == (solver, dim):
                    stored[f"cec2017:f{row['function']}"].append(float(row["error"]))
        return stored
    return errors(solver, "cec2017", dim, 10_000 * dim, options.keep, SEEDS[: options.seeds])


def both_dims(ours: str, theirs: str) -> str:
    return " / ".join(f"{chances(on_cec2017(ours, dim), on_cec2017(theirs, dim)).mean():.2f}" for dim in DIMS)


def peers() -> None:
    by_dim = [[chances(on_cec2017("portfolio", d), on_cec2017(peer, d)).mean() for peer in MINIONPY] for d in DIMS]
    rows = zip([*(f"D = {dim}" for dim in DIMS), "mean"], [*by_dim, np.mean(by_dim, axis=0)], strict=True)
    print_table(["portfolio", *MINIONPY], [[name, *(f"{each:.2f}" for each in row)] for name, row in rows])


def ablation() -> None:
    rivals = ["generalists", "ARRDE", "RDEX"]
    print_table(["D = 10 / 30", *rivals], [[name, *(both_dims(name, each) for each in rivals)] for name in ABLATIONS])


def papers() -> None:
    rows = [
        [name, *(both_dims(name, each) for each in PAPERS)] for name in ("four papers, ring", "four papers, adaptive")
    ]
    print_table(["D = 10 / 30", *PAPERS], rows)


def migration() -> None:
    pairs = {
        "portfolio": "no broadcasts",
        "parallel=16": "parallel=16, no broadcasts",
        "four papers, ring": "four papers, apart",
    }
    rows = []
    for pair in pairs.items():
        runs = (
            [errors(name, "cec2017", 10, budget, options.keep, SEEDS[: options.seeds]) for name in pair]
            for budget in (5_000, 100_000)
        )
        rows.append([pair[0], *(f"{chances(*each).mean():.2f}" for each in runs)])
    print_table(["against itself without migrants", "500 D", "10,000 D"], rows)


def held_out() -> None:
    rivals, rows = [*SINGLES, "scipy"], []
    for suite, dim in (("bbob", 10), ("cec2013", 30)):
        for per_dim in (1_000, 10_000):
            ours, *others = (
                errors(name, suite, dim, per_dim * dim, options.keep, SEEDS[: options.seeds])
                for name in ["generalists", *rivals]
            )
            rows.append(
                [f"{suite}, D = {dim}", f"{per_dim:,} D", *(f"{chances(ours, each).mean():.2f}" for each in others)]
            )
    print_table(["generalists on", "budget", *rivals], rows)


def specialists() -> None:
    """What the specialists gain or cost on the suites, where there is little for them to do."""
    rows = []
    for suite in ("bbob", "cec2013"):
        pairs = (
            [errors(name, suite, 10, budget, options.keep, SEEDS[: options.seeds]) for name in BOTH]
            for budget in (3_000, 10_000, 100_000)
        )
        rows.append([f"{suite}, D = 10", *(f"{chances(*pair).mean():.2f}" for pair in pairs)])
    print_table(["portfolio against generalists", "300 D", "1,000 D", "10,000 D"], rows)


def level() -> None:
    """The cma package is slow, so it gets a smaller budget and fewer seeds."""
    pairs = {
        f"{name} against minionpy, D = {dim}": (on_cec2017(name, dim), on_cec2017(name.upper(), dim))
        for name in ("lshade", "lsrtde")
        for dim in DIMS
    }
    ours, theirs = (errors(name, "cec2017", 10, 20_000, options.keep, SEEDS[:8]) for name in ("cmaes", "cma"))
    pairs["cmaes against cma, D = 10, 2,000 D"] = ours, theirs
    measures = {name: chances(*pair) for name, pair in pairs.items()}
    rows = [[name, f"{each.mean():.2f}", f"{wilcoxon(each - 0.5).pvalue:.2f}"] for name, each in measures.items()]
    print_table(["", "chance", "signed-rank p over the functions"], rows)


PARTS = {
    part.__name__.replace("_", "-"): part for part in (peers, held_out, specialists, level, ablation, papers, migration)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--peer-errors", type=Path, help="minionpy's runs as CSV: function, dim, algorithm, error")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep errors from one call to the next")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), choices=range(1, len(SEEDS) + 1), metavar="N")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:  # the tables share their runs
        options.keep = options.keep or Path(scratch)
        for part in options.parts or PARTS:
            PARTS[part]()
