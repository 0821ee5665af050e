"""Feeds the project's own readers many inputs. Each must give the right reading or a clear error, quickly.

Takes a good while, and needs Linux: python -m tests.faults.fuzz [--inputs N] [--seed SEED] [READER...]
"""

import argparse
import contextlib
import importlib
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import hypothesis

READERS = ["experiment_files", "bounds", "records", "checkpoints", "problem_files", "outputs", "sheets"]
MOST_SECONDS, MOST_MEGABYTES = 10, 500  # for one input: processor time, and the growth of resident memory


class TooSlow(BaseException):
    """No reader's handler catches this."""


def megabytes(name):
    return int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0]) / 1024


def too_slow(*_):
    raise TooSlow


def passes(each, inputs, seed):
    outcomes, most = Counter(), {"seconds": 0.0, "megabytes": 0.0}

    def within_limits(check, value):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before, start = megabytes("VmRSS"), time.process_time()
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS, 1)
        try:
            outcomes[check(value)] += 1
        except TooSlow as error:
            raise AssertionError(f"still at work after {MOST_SECONDS} s") from error
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        most["seconds"] = max(most["seconds"], time.process_time() - start)
        most["megabytes"] = max(most["megabytes"], grown := megabytes("VmHWM") - before)
        assert grown < MOST_MEGABYTES

    settings = hypothesis.settings(
        max_examples=inputs, deadline=None, database=None, suppress_health_check=list(hypothesis.HealthCheck)
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            hypothesis.seed(seed)(settings(each.as_test(within_limits)))()
        except Exception:
            traceback.print_exc(limit=-6)
            print(f"  {each.check.__name__}: FAILED", flush=True)
            return False
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(outcomes.items()))
    print(
        f"  {each.check.__name__}: {counts}; at most {most['seconds']:.2f} s and {most['megabytes']:.0f} MB", flush=True
    )
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readers", nargs="*", metavar="READER", help=", ".join(READERS))
    parser.add_argument("--inputs", type=int, default=3_000, help="for each property")
    parser.add_argument("--seed", type=int, default=0)
    options, results = parser.parse_args(), []
    signal.signal(signal.SIGPROF, too_slow)
    for name in options.readers or READERS:
        print(name, flush=True)
        reader = importlib.import_module(f"tests.faults.fuzz.{name}")
        results += [passes(each, options.inputs, options.seed) for each in reader.PROPERTIES]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
