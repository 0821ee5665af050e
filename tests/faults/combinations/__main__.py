"""Runs seeded combinations of all features, and prints each that fails as a `Case`, which `checks.check` takes.

Takes about an hour: python -m tests.faults.combinations [--cases N] [--seed SEED]
"""

import argparse
import sys
import traceback
from collections import Counter

import hypothesis

from tests.faults.combinations.cases import cases
from tests.faults.combinations.checks import check


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=5_000)
    parser.add_argument("--seed", type=int, default=0)
    options, stops = parser.parse_args(), Counter()

    @hypothesis.seed(options.seed)
    @hypothesis.settings(
        max_examples=options.cases, deadline=None, database=None, suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(cases())
    def run(case):
        try:
            stops[check(case)] += 1
        except Exception:
            stops["FAILED"] += 1
            print(f"{case}\n{traceback.format_exc(limit=-3)[-2_000:]}", flush=True)

    run()
    print(f"{stops.total():,} cases:", ", ".join(f"{count:,} {stop}" for stop, count in stops.most_common()))
    sys.exit("FAILED" in stops)


if __name__ == "__main__":
    main()
