"""The same table in this process, on local workers and on a real Dask cluster on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxcert
from jaxcert._sweep import cluster, local

OVER = {"epsilon": [0.1, 0.02, 0.01], "gamma": [0.9, 0.99], "method": ["tolerance", "moments"]}
LOG = np.random.default_rng(0).uniform(-0.3, 0.3, (3000, 1))
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PATIENCE = 120  # Seconds after which a test that hangs is a failure.


def sweep(**options):
    return jaxcert.sweep(jaxcert.example("ex1"), LOG, over=OVER, **options)


@pytest.fixture(scope="module")
def table():
    found = sweep()
    assert all(found.certificates)
    return found.to_csv()


@pytest.fixture
def started(monkeypatch):
    """The worker processes that a sweep starts."""
    processes, real = [], local._start
    monkeypatch.setattr(local, "_start", lambda: processes.append(real()) or processes[-1])
    return processes


def once(action):
    """A progress function that acts when the first setting has finished."""
    return lambda text: action() if text.startswith("Finished 1 ") else None


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_local_workers_give_the_same_table_although_they_are_killed(table, started):
    assert sweep(workers=2, progress=once(lambda: [each.kill() for each in list(started)])).to_csv() == table
    assert len(started) > 2
    assert all(each.poll() is not None for each in started)


def test_a_setting_that_always_kills_its_worker_is_a_row(monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    monkeypatch.setattr(
        local, "_start", lambda: subprocess.Popen([sys.executable, "-c", "raise SystemExit(9)"], **pipes)
    )
    frame = sweep(workers=2).to_frame()
    assert set(frame.status) == {"failed"}
    assert "died 3 times" in frame.reason[0]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import jaxcert\n"
        "found = jaxcert.sweep(jaxcert.example('ex1'), over={'degree': [2]}, search=False, workers=1)\n"
        "print(found.to_dict()['status'])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == ("certified\n", "")


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(jaxcert.InputError, match=r"jaxcert\[dask\]"):
        sweep(scheduler="tcp://127.0.0.1:1")


def test_an_unreachable_scheduler_is_an_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # Bound and not listening, so the port is ours and refuses.
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(jaxcert.InputError, match="Cannot reach a Dask scheduler"):
            sweep(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@contextlib.contextmanager
def dask(folder, *arguments):
    """A Dask process with a working folder of its own."""
    folder.mkdir()
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-m", "dask", *arguments, *options], cwd=folder, **QUIET) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler(tmp_path):
    pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    with dask(tmp_path / "scheduler", "scheduler", "--port", "0", "--scheduler-file", file) as process:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def test_a_cluster_gives_the_same_table_through_a_killed_sweep_and_a_killed_worker(table, scheduler, tmp_path):
    (address, process), out = scheduler, tmp_path / "out"
    worker = ("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")
    np.save(tmp_path / "log.npy", LOG)
    command = [sys.executable, "-m", "jaxcert", "sweep", "ex1", "--samples", tmp_path / "log.npy", "--out", out]
    command += [f"--over={name}={','.join(map(str, values))}" for name, values in OVER.items()]
    with dask(tmp_path / "first", *worker) as first, dask(tmp_path / "second", *worker):
        with subprocess.Popen([*command, "--scheduler", address], **QUIET) as killed:
            try:
                wait_until(lambda: any(out.glob("settings/*.json")) or killed.poll() is not None)
            finally:
                killed.kill()
        resumed = sweep(scheduler=address, out=out)
        assert 0 < resumed.to_dict()["resumed"] < 12
        assert (out / "table.csv").read_bytes().decode() == table

        assert sweep(scheduler=address).to_csv() == table
        assert sweep(scheduler=address, progress=once(first.kill)).to_csv() == table
        assert first.wait(PATIENCE) != 0

        with pytest.MonkeyPatch.context() as patch, pytest.raises(jaxcert.InputError, match="Lost the Dask scheduler"):
            patch.setattr(cluster, "CONNECT_SECONDS", 2)
            sweep(scheduler=address, progress=once(process.kill))


def test_a_cluster_with_no_worker_is_an_error(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    with pytest.raises(jaxcert.InputError, match="no worker"):
        sweep(scheduler=scheduler[0])
