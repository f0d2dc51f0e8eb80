"""Workers on a Dask cluster. They share no disk with this process: each job carries all it needs."""

import time
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import uuid4

from sensitivity.errors import InputError, SetupError
from sensitivity.execution.progress import Progress
from sensitivity.execution.workers import Job, Lost
from sensitivity.files.disk import model_hash

WAIT_FOR_WORKERS = 1800.0  # a batch queue can be slow to start them
WAIT_AFTER_LOSS = 600.0
_LOOK_EVERY = 1.0  # seconds without a result before asking whether any worker is left


def _work(job: Job, release: str) -> Any:
    from threadpoolctl import threadpool_limits

    if model_hash() != release:
        raise SetupError(
            "A Dask worker has another release of scaa-sensitivity. Install the same one everywhere."
        )
    # Never restored: the limit is for the whole process, and other threads may be fitting.
    threadpool_limits(1)
    return job.function(job.argument)


class Cluster:
    def __init__(self, address: str, progress: Progress) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        self._address, self._progress = address, progress
        self._had_workers = False
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). Give the address "
                "that the scheduler prints when it starts, such as tcp://127.0.0.1:8786."
            ) from None

    def _need_a_worker(self) -> None:
        """Returns once there is one. Dask itself would wait for ever, in silence."""
        if not self._client.nthreads():
            lost = self._had_workers
            seconds = WAIT_AFTER_LOSS if lost else WAIT_FOR_WORKERS
            span, deadline = f"{seconds / 60:g} minutes", time.monotonic() + seconds
            state = "Every Dask worker is gone" if lost else "The Dask scheduler has no worker yet"
            with self._progress.waiting(f"{state}. Waiting up to {span} for one to join"):
                while not self._client.nthreads():
                    if time.monotonic() > deadline:
                        raise SetupError(
                            f"{state}, and none joined {self._address} in {span}. Start some, then repeat "
                            "the command: the finished fits are kept."
                        )
                    time.sleep(_LOOK_EVERY)
        self._had_workers = True

    def _as_ready(self, finished: Any) -> Iterator[tuple[Any, Any]]:
        while not finished.is_empty():
            look = time.monotonic() + _LOOK_EVERY
            while not finished.has_ready() and time.monotonic() < look:
                time.sleep(0.005)
            if finished.has_ready():
                yield next(finished)
            else:
                self._need_a_worker()

    def map(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """The scheduler itself hands a dead worker's jobs to the others."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        release, batch = model_hash(), uuid4().hex
        positions: dict[Any, int] = {}
        # Results are fetched in the background: fetching one whose worker has died would block.
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        try:
            self._need_a_worker()
            for i, job in enumerate(jobs):
                future = self._client.submit(_Call(job, release), key=f"fit-{batch}-{i}")
                positions[future.key] = i
                finished.add(future)
            for future, result in self._as_ready(finished):
                try:
                    yield (
                        positions[future.key],
                        result if future.status == "finished" else future.result(timeout=60),
                    )
                except KilledWorker:
                    yield positions[future.key], Lost("ended every Dask worker that tried it")
                future.release()
        except (CancelledError, OSError, ImportError, RuntimeError) as error:
            raise SetupError(
                f"The Dask cluster at {self._address} stopped working ({type(error).__name__}: {error}). Check "
                "that it is up and that its workers have scaa-sensitivity, then repeat the command to resume."
            ) from None

    def close(self) -> None:
        self._client.close()


class _Call:
    """Hides a job from Dask, which would search its contents for tasks and rebuild its tuples."""

    def __init__(self, job: Job, release: str) -> None:
        self.job, self.release = job, release

    def __call__(self) -> Any:
        return _work(self.job, self.release)
