"""The paper algorithms under their papers' protocols at D = 30, beside a separate NumPy trial of their equations."""

import numpy as np
from common import in_parallel, print_table

import islands
import problems

CLASSIC = [f"classic:f{k}" for k in (1, 2, 3, 4, 5, 8, 9, 12, 13)]
SMO38 = [f"smo38:f{k}" for k in (2, 6, 11, 13, 16, 17, 20, 23, 24, 28)]
SEEDS = range(15)
# Each trial had three seeds. It gives median values on the classic functions, and mean errors on SMO's.
TRIALS = {
    "mla": (islands.MLA(), [2.2e-259, 8.5e-140, 6e-38, 2e-98, 27.9, -7720, 0, 0.052, 1.15]),
    "mlo": (islands.MLO(), [0, 2e-204, 4e-222, 8e-177, 27.2, -6780, 0, 0.054, 1.34]),
    "gbuo": (islands.GBUO(), [0, 0, 0, 6e-240, 26.8, -5580, 0, 0.047, 0.57]),
    "smo": (islands.SMO(), [8.9e4, 0, 142, 0, 51, 16, 1.1e4, 1320, 106, 848]),
    "smo, ranked": (islands.SMO(flocks="ranked"), [1.5e5, 0, 131, 0, 93, 359, 4.2e3, 1410, 126, 458]),
}


def outcome(solver: str, name: str, seed: int) -> float:
    problem, is_smo = problems.get(name, 30), name in SMO38
    value = islands.minimize(problem, algorithms=TRIALS[solver][0], iterations=3000 if is_smo else 1000, seed=seed).fun
    return (value - problem.optimum) * (value - problem.optimum >= 1e-8) if is_smo else value


def main() -> None:
    for names, solvers in ((CLASSIC, list(TRIALS)[:3]), (SMO38, list(TRIALS)[3:])):
        rows = []
        for solver in solvers:
            found = in_parallel(outcome, [(solver, name, seed) for name in names for seed in SEEDS])
            by_function = np.reshape(found, (len(names), -1))
            rows.append([f"{solver}: trial", *map(float, TRIALS[solver][1])])
            rows.append(["our median", *np.median(by_function, axis=1)])
            if names is SMO38:
                rows.append(["our mean", *by_function.mean(axis=1)])
        print_table(["", *(name.split(":")[1].upper() for name in names)], rows)


if __name__ == "__main__":
    main()
