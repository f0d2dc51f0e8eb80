"""Workers on a Dask cluster. They share no disk with this process: each job carries all it needs."""

import asyncio
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import uuid4

from sensitivity.errors import InputError, SetupError
from sensitivity.execution.workers import Job, Lost
from sensitivity.files.disk import model_hash

WAIT_FOR_WORKERS = 1800.0  # a batch queue can be slow to start them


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
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        self._address = address
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). Give the address "
                "that the scheduler prints when it starts, such as tcp://127.0.0.1:8786."
            ) from None

    def has_workers(self) -> bool:
        return bool(self._client.nthreads())

    def wait_for_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS)
        except (TimeoutError, asyncio.TimeoutError):  # noqa: UP041
            raise SetupError(
                f"No worker joined the scheduler at {self._address}. Start some, then repeat the command."
            ) from None

    def map(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """The scheduler itself hands a dead worker's jobs to the others."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        release, batch = model_hash(), uuid4().hex
        positions: dict[Any, int] = {}
        finished = as_completed(loop=self._client.loop)
        try:
            for i, job in enumerate(jobs):
                future = self._client.submit(_Call(job, release), key=f"fit-{batch}-{i}")
                positions[future.key] = i
                finished.add(future)
            for future in finished:
                try:
                    yield positions[future.key], future.result()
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
