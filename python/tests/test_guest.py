"""How the package behaves in the process of its host."""

import json
import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from chains import QUEUE, geometric
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

import tuckov

# No simulation reaches this tolerance.
ENDLESS = {"method": "simulation", "tol": 1e-12, "time_limit": 60}


class Enough(Exception):
    pass


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=False, **options
    )


@pytest.mark.parametrize("asked", ["model", "model.study({'room': range(5, 50)})"])
def test_ctrl_c_raises_and_leaves_the_model_usable(asked):
    script = f"""
import tuckov
model = tuckov.Model.parse({QUEUE!r}, dict(arrival=1))
try:
    {asked}.steady("jobs", progress=lambda step: print(flush=True), **{ENDLESS})
except KeyboardInterrupt:
    print(model.steady('"full"').value)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        try:
            printed, _ = child.communicate(timeout=20)
        finally:
            child.kill()
    assert (child.returncode, float(printed)) == (0, approx(1 / 1023))


def test_an_interrupted_run_saves_before_python_exits(tmp_path):
    script = """
import tuckov
def stop(progress):
    if progress.iteration:
        raise KeyboardInterrupt
model = tuckov.Model.example("kanban", size=4)
model.steady(method="power", tol=1e-300, abs_tol=0, save="run.npz", progress=stop)
"""
    assert python("-c", script, cwd=tmp_path).stderr.endswith("KeyboardInterrupt\n")
    assert json.loads(bytes(np.load(tmp_path / "run.npz")["header"]))["status"] == "interrupted"


def test_other_threads_run_and_solve_during_a_run(queue):
    started, answers = threading.Event(), []

    def other():
        started.wait()
        answers.append(queue.steady('"full"').value)

    def observe(progress):
        started.set()
        if answers:
            raise Enough

    thread = threading.Thread(target=other)
    thread.start()
    with pytest.raises(Enough):
        queue.steady("jobs", progress=observe, **ENDLESS)
    thread.join()
    assert answers == approx([1 / 1023])


def test_the_gil_is_free_during_a_run(queue):
    def run():
        with pytest.raises(tuckov.NotConverged):
            queue.steady("jobs", **ENDLESS | {"time_limit": 0.5, "threads": 1})

    turns = 0
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run)
        while not running.done():
            turns += 1
            time.sleep(0.001)
        running.result()
    # The call looks for signals five times, and each look would allow one turn.
    assert turns > 20


def test_progress_is_passed_on_and_shown(queue, capsys, monkeypatch):
    def observe(progress):
        if progress.method:
            raise Enough(progress.method)

    with pytest.raises(Enough, match="simulation"):
        queue.steady("jobs", progress=observe, **ENDLESS)

    monkeypatch.setattr(tuckov._progress, "_QUIET_SECONDS", 0)
    for wish, shows in (True, True), (False, False), (None, False):
        with pytest.raises(tuckov.NotConverged):
            queue.steady("jobs", progress=wish, **ENDLESS | {"time_limit": 0.5})
        assert (" s: " in capsys.readouterr().err) == shows


def test_blas_threads_keep_their_settings():
    with threadpool_limits(2):
        before = threadpool_info()
        tuckov.Model.example("availability", size=4).steady("bus4", vectors="htd")
        assert before and threadpool_info() == before


def solve(model):
    return model.steady('"full"', vectors="htd")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_processes_can_solve(queue):
    solve(queue)
    models = [tuckov.Model.parse(QUEUE, {"arrival": rate}) for rate in (1, 3)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.map_async(solve, models).get(timeout=60)
    assert [result.value for result in results] == approx([geometric(rate)[9] for rate in (1, 3)])


def test_the_extras_are_not_imported():
    script = "import sys, tuckov; print({'pandas', 'matplotlib', 'scipy'} & sys.modules.keys())"
    assert python("-c", script).stdout == "set()\n"


def test_the_command_prints_and_has_its_exit_statuses():
    def command(*arguments):
        return python("-m", "tuckov", "steady", "-", *arguments, input=QUEUE)

    answer = command("-c", "arrival=1", "--json")
    assert answer.returncode == 0
    assert json.loads(answer.stdout)["measures"]["full"]["value"] == approx(1 / 1023)
    assert command().returncode == 2
    assert command("-c", "arrival=1", "--method", "power", "--max-iterations", "2").returncode == 3
