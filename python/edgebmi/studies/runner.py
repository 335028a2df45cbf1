"""Run the jobs that are not in the cache, and put each result there as soon as it is known."""

import json
from collections import defaultdict, deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from edgebmi import progress
from edgebmi.errors import InputError, ToolError
from edgebmi.files import atomic_write
from edgebmi.program.model import Model
from edgebmi.program.model_file import load_model, save_model
from edgebmi.studies.fingerprint import code_fingerprint
from edgebmi.studies.jobs import Adapting, Job, Outcome, Training, execute
from edgebmi.studies.workers import LOST_SCHEDULER, Workers


class Runner:
    """A failure is not cached, so the next start tries again."""

    def __init__(self, cache: Path, workers: Workers) -> None:
        self._cache, self._workers = cache, workers
        self._errors: dict[str, str] = {}
        self.recipes: dict[str, dict[str, Any]] = {}  # of all trainings so far, by their names

    def run(self, jobs: Iterable[Job], description: str) -> None:
        """A job that another needs is among them, or has been run."""
        every = {job.key: job for job in jobs}
        self.recipes |= {x.recipe_name: x.recipe for x in every.values() if isinstance(x, Training)}
        missing = {key: job for key, job in every.items() if not self._is_settled(job)}
        ready: deque[Job] = deque()
        waiting: dict[str, list[Job]] = defaultdict(list)
        for job in missing.values():
            (waiting[job.needs] if job.needs in missing else ready).append(job)
        running: dict[Future[Outcome], Job] = {}
        with progress.bar(description, len(missing), "jobs") as bar:
            while ready or running:
                while ready and len(running) < self._workers.capacity:
                    job = ready.popleft()
                    running[self._start(job)] = job
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    self._keep(job, _outcome(future))
                    # These come first, while their recording is still open.
                    ready.extendleft(waiting.pop(job.key, ()))
                    bar.update()

    def error(self, *jobs: Job | None) -> str | None:
        """That of the first of these to have failed."""
        return next((self._errors[j.key] for j in jobs if j and j.key in self._errors), None)

    def values(self, job: Job | None) -> dict[str, Any]:
        """Empty for a job that failed."""
        if job is None or job.key in self._errors:
            return {}
        return json.loads((self._cache / f"{job.key}.json").read_bytes())

    def model(self, key: str) -> Model:
        return load_model(self._cache / f"{key}.ebmi")

    def _is_settled(self, job: Job) -> bool:
        """An entry that is damaged counts as missing."""
        try:
            if job.key not in self._errors:
                self.model(job.key) if isinstance(job, Training | Adapting) else self.values(job)
        except (InputError, OSError, ValueError):
            return False
        return True

    def _start(self, job: Job) -> "Future[Outcome]":
        if job.needs in self._errors:
            inherited: Future[Outcome] = Future()
            inherited.set_result(Outcome(error=self._errors[job.needs]))
            return inherited
        model = self.model(job.needs) if job.needs else None
        return self._workers.submit(execute, job, model, code_fingerprint())

    def _keep(self, job: Job, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._errors[job.key] = " ".join(outcome.error.split())
        elif outcome.model:
            save_model(outcome.model, self._cache / f"{job.key}.ebmi")
        else:
            with atomic_write(self._cache / f"{job.key}.json") as file:
                file.write(json.dumps(outcome.values).encode())


def _outcome(future: "Future[Outcome]") -> Outcome:
    if future.cancelled():
        raise ToolError(LOST_SCHEDULER)
    if error := future.exception():  # `execute` raises nothing, so the worker itself is at fault
        return Outcome(
            error=f"its worker died or could not start it ({type(error).__name__}); check the "
            "memory, and that the worker has edgebmi"
        )
    return future.result()
