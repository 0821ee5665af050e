"""Chooses where a run's islands and evaluations go. Imports Ray only if it is used."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from islands._checks import MAX_WORKERS, choose, positive, whole
from islands.archipelago.search import Islands, States
from islands.archipelago.settings import Run
from islands.executors.local import LocalIslands
from islands.executors.session import Ray


@dataclass(frozen=True)
class Placement:
    executor: str | Ray = "local"
    workers: int = 1
    timeout: float | None = None

    @classmethod
    def checked(cls, executor: Any = "local", workers: Any = 1, timeout: Any = None) -> "Placement":
        return cls(
            executor if isinstance(executor, Ray) else choose("executor", executor, ["local", "ray"]),
            -1 if workers == -1 else whole("workers", workers, 1, MAX_WORKERS),
            None if timeout is None else positive("timeout", timeout),
        )

    @property
    def spreads_evaluations(self) -> bool:
        """A call can be timed out only in another process, so a timeout needs a worker too."""
        return self.workers != 1 or self.timeout is not None

    @contextmanager
    def islands(self, run: Run, states: States) -> Iterator[Islands]:
        if self.executor == "local" and not self.spreads_evaluations:
            yield LocalIslands(run, states)
            return
        session = self.executor if isinstance(self.executor, Ray) else Ray()
        with ExitStack() as stack:
            from islands.executors import ray_evaluations, ray_islands
            from islands.executors.ray_crew import Crew
            from islands.executors.shipping import Parcel

            if self.spreads_evaluations:
                parcel = Parcel.of(ray_evaluations.Evaluating(run.problem, run.solver.retries))
                stack.enter_context(session)
                crew = stack.enter_context(
                    Crew(session, parcel, session._cpus() if self.workers == -1 else self.workers)
                )
                yield LocalIslands(run, states, ray_evaluations.RayCaller(crew, run, self.timeout))
            else:
                parcel = Parcel.of(ray_islands.Hosting(run))
                stack.enter_context(session)
                crew = stack.enter_context(Crew(session, parcel, ray_islands.host_count(len(states), session._cpus())))
                yield ray_islands.RayIslands(crew, states)
