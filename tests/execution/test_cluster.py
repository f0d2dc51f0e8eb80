"""A real Dask scheduler and worker processes, on loopback."""

import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from simulated import write_unit

import sensitivity
from sensitivity.execution.progress import Progress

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
