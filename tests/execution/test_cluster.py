"""A real Dask scheduler and worker processes, on loopback."""

import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest
from simulated import write_unit

import sensitivity
from sensitivity.execution.executor import Executor
from sensitivity.execution.progress import Progress
from sensitivity.execution.store import Store
from sensitivity.execution.tasks import Task
from sensitivity.protocol import Fit

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    unit = sensitivity.load_unit(write_unit(tmp_path / "unit", years=10))
    shutil.rmtree(tmp_path / "unit")  # so that no worker can read it
    settings = {"only": "10-15,89-94", "starts": 60}
    here = sensitivity.run(unit, resources=sensitivity.Resources(jobs=1), **settings).data

    with ExitStack() as stack:
        cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        address = stack.enter_context(cluster).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", str(tmp_path)]
        workers = [stack.enter_context(subprocess.Popen(command, cwd=tmp_path)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)

        class Killer(Progress):
            done = 0

            def advance(self):
                self.done += 1
                if self.done == 5:
                    workers[0].kill()

        resources = sensitivity.Resources(scheduler=address, progress=Killer())
        there = sensitivity.run(unit, resources=resources, **settings).data
        assert workers[0].poll() is not None and workers[1].poll() is None
    for name in ("runs", "units", "minima"):
        pd.testing.assert_frame_equal(here[name], there[name], check_exact=True)


def test_no_scheduler_there_is_a_clear_error(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        resources = sensitivity.Resources(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(sensitivity.InputError, match="no Dask scheduler answers"):
            sensitivity.fit(write_unit(tmp_path / "unit"), resources=resources)


class Slow:
    compiled = False

    def __init__(self, number):
        self.key, self.number = str(number), number

    def solve(self, request):
        time.sleep(0.1)
        return Fit("ok", objective=self.number)


class Deserted(Progress):
    """Takes away the only worker after three fits, and can bring another once the run says so."""

    def __init__(self, cluster, replaced):
        self.cluster, self.replaced = cluster, replaced
        self.said, self.done, self.stored = [], 0, 0

    def expect(self, fits, stored):
        self.stored += stored

    def advance(self):
        self.done += 1
        if self.done == 3:
            self.cluster.scale(0)

    @contextmanager
    def waiting(self, message):
        self.said.append(message)
        if "Dask" in message and self.replaced:
            self.cluster.scale(1)
        yield


@pytest.mark.parametrize("replaced", [False, True])
def test_a_cluster_that_loses_every_worker_says_so(tmp_path, monkeypatch, replaced):
    monkeypatch.setattr("sensitivity.execution.cluster.WAIT_AFTER_LOSS", 60 if replaced else 0.6)
    jobs, store = [Task(Slow(n)) for n in range(20)], Store(tmp_path)
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        progress = Deserted(cluster, replaced)
        resources = sensitivity.Resources(scheduler=cluster.scheduler_address, progress=progress)
        with Executor(resources, store) as executor:
            if replaced:
                assert [fit.objective for fit in executor.fit(jobs)] == list(range(20))
            else:
                with pytest.raises(sensitivity.SensitivityError, match="in 0.01 minutes.*fits are kept"):
                    executor.fit(jobs)
    assert progress.said[-1].startswith("Every Dask worker is gone. Waiting up to")
    assert 3 <= progress.done == sum(store.get(job.key) is not None for job in jobs)
