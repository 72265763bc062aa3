"""Workers, interrupts and imports."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial

import joblib
import pytest
from benchmarks.parts import PARTS
from internals import small_blocks
from support import identical, punched, sample, small

import mipool
from mipool.engine.parallel import in_order


@contextmanager
def dask_workers(folder):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        local_directory=folder,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        yield client


@pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")  # of so few resamples
def test_every_part_shows_progress_and_gives_the_same_numbers_under_dask(
    tmp_path, capsys, monkeypatch
):
    small_blocks(monkeypatch)
    calls = {name: make(400) for name, make in PARTS.items()}
    options = {"resample": "boot", "n_resamples": 4, "n_imputations": 2}
    expected = {name: call(**options) for name, call in calls.items()}
    with dask_workers(tmp_path) as client:
        for name, call in calls.items():
            before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
            assert identical(call(progress=True, **options), expected[name]), name
            assert "mipool:" in capsys.readouterr().err, name
            assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before


def test_dask_gives_the_same_numbers_even_if_a_worker_dies(tmp_path):
    data, marker, parent = punched(sample(4000), "x")[["x", "y"]], tmp_path / "died", os.getpid()

    def slope(frame, fatal=False):
        if fatal and os.getpid() != parent:
            with open(tmp_path / "calls", "a") as calls:
                calls.write(".")
            if (tmp_path / "calls").stat().st_size > 40 and not marker.exists():
                marker.touch()
                os._exit(1)
        return frame.x.cov(frame.y)

    options = small("boot", n_resamples=80, n_imputations=2)
    expected = (
        mipool.ols("y ~ x", data, imputer="pmm", **options),
        mipool.estimate(slope, data, **options),
    )
    with dask_workers(tmp_path) as client:
        assert identical(mipool.ols("y ~ x", data, imputer="pmm", **options), expected[0])
        started = client.run_on_scheduler(
            lambda dask_scheduler: [
                t[0] for t in dask_scheduler.transition_log if t[2] == "processing"
            ]
        )
        assert sum(str(key).startswith("mipool-data") for key in started) == 1 < len(started)
        assert identical(mipool.estimate(partial(slope, fatal=True), data, **options), expected[1])
    assert marker.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="uses process groups")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_run_and_its_workers(n_jobs, tmp_path):
    script = f"""
import os, pathlib, signal, mipool
signal.signal(signal.SIGINT, signal.default_int_handler)
def statistic(frame):
    pathlib.Path(str(os.getpid())).touch()
    return frame.weight.mean()
data = mipool.simulation.insulin(seed=1)
mipool.estimate(statistic, data, resample="boot", n_resamples=10**6, n_jobs={n_jobs})
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            while process.poll() is None and len(list(tmp_path.iterdir())) < 2 * n_jobs - 1:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:  # Python drops one that lands in a finaliser
                process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    for worker in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker.name), 0)


def test_importing_loads_nothing_heavy():
    script = "import sys, mipool; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "mipool" in loaded
    assert not {
        "statsmodels",
        "patsy",
        "formulaic",
        "matplotlib",
        "scipy.stats",
        "joblib",
        "sklearn",
    } & set(loaded)


FIRST_SEEN = threading.Event()


def after_the_first(task):
    assert task == 0 or FIRST_SEEN.wait(20), "The first result was held back."
    return task


def test_the_first_result_does_not_wait_for_later_tasks():
    with joblib.parallel_config(backend="threading"):
        results = in_order(after_the_first, range(100), 2)
        assert next(results) == 0
        FIRST_SEEN.set()
        assert list(results) == list(range(1, 100))
