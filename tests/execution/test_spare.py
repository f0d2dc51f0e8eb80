import os
import subprocess
import sys
import time

import psutil
import pytest
from wells import Wells

from sensitivity.execution import spare
from sensitivity.execution.executor import Executor, Resources
from sensitivity.execution.tasks import Task

WHO = ["__import__('os').getpid()"] * 2


@pytest.fixture(autouse=True)
def none_left():
    spare.release()
    yield
    spare.release()


def asked(questions=WHO):
    with Executor(Resources(jobs=2)) as executor:
        return set(executor.map(eval, questions, start=True))


def gone(pids):
    deadline = time.monotonic() + 60
    while any(map(psutil.pid_exists, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(psutil.pid_exists, pids))


def test_the_next_analysis_has_the_same_workers_in_its_own_folder_until_they_have_idled(
    tmp_path, monkeypatch
):
    first = asked()
    monkeypatch.chdir(tmp_path)
    assert asked(["__import__('os').getcwd()"] * 2) == {os.getcwd()}
    monkeypatch.setattr(spare, "IDLE_SECONDS", 0.1)
    assert asked() == first and gone(first)


def test_workers_that_died_or_have_another_cache_are_replaced(tmp_path, monkeypatch):
    first = asked()
    for pid in first:
        psutil.Process(pid).kill()
    second = asked()
    monkeypatch.setenv("SENSITIVITY_CACHE", str(tmp_path))
    assert not first & second and not second & asked() and gone(second)


def test_an_own_model_gets_new_workers_and_leaves_none():
    first = asked()
    with Executor(Resources(jobs=2)) as executor:
        assert set(executor.map(eval, WHO, start=True)) == first
        assert executor.fit([Task(Wells())])[0].ok
        second = set(executor.map(eval, WHO))
    assert not first & second and gone(first | second)


def test_a_script_ends_quietly_with_its_spare_workers():
    script = (
        "from sensitivity.execution.executor import Executor, Resources\n"
        f"with Executor(Resources(jobs=2)) as executor: print(*executor.map(eval, {WHO!r}, start=True))\n"
        "from sensitivity.execution import spare; assert spare._waiting"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not done.stderr and gone([int(pid) for pid in done.stdout.split()])
