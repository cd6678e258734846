import importlib
import json
import os
import signal
import site
import socket
import subprocess
import sys
import time
import tomllib

import dask
import distributed
import psutil
import pytest

import jaxcp
from jaxcp import study
from jaxcp.errors import InputError
from jaxcp.study import environment
from jaxcp.study.cluster import _Session
from tests.study import tiny

LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    ) as started:
        yield started


@pytest.fixture
def start_workers(cluster, tmp_path):
    """They have no nanny, so one that is killed stays dead."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--no-nanny", "--nthreads=1", "--no-dashboard", f"--host={LOOPBACK}"]
    command += [f"--dashboard-address={LOOPBACK}:0", f"--local-directory={tmp_path / 'dask'}"]
    workers = []

    def start(count):
        workers.extend(subprocess.Popen(command) for _ in range(count))
        cluster.wait_for_workers(count, timeout=120)
        return workers

    yield start
    for worker in workers:
        worker.kill()
        worker.wait()


def test_a_study_outlives_one_worker_and_stops_resumably_when_all_are_killed(
    cluster, start_workers, reference, config, tmp_path, caplog
):
    first, last = start_workers(2)
    sockets = [s for p in (os.getpid(), first.pid) for s in psutil.Process(p).net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {LOOPBACK}

    def run(config, out, victim):
        def sabotage(done, total):
            config.with_name("model.toml").unlink(missing_ok=True)  # workers read no file
            if done:
                victim.kill()

        return study.run(config, out=out, scheduler=cluster.scheduler_address, progress=sabotage)

    config = tiny.write(tmp_path, chunk="batch = 2\nchunk = 4\nsave_seconds = 0")  # tasks end early
    assert run(config, tmp_path / "whole", first).summary.equals(reference.summary)
    assert first.wait() != 0

    out, impatient = tmp_path / "out", tiny.write(tmp_path, chunk="chunk = 2\nwait_seconds = 0")
    with pytest.raises(InputError, match=r"no worker has been running for 0 s.*again to resume"):
        run(impatient, out, last)
    assert caplog.text.count("no worker is running; waiting up to 0 s") == 1
    kept = tiny.chunk_files(out)
    assert 1 <= len(kept) < 8
    assert study.run(tiny.write(tmp_path), out=out).summary.equals(reference.summary)
    assert kept.items() <= tiny.chunk_files(out).items()


def test_a_worker_that_lacks_the_model_or_has_another_jax_is_named_and_lives(
    cluster, start_workers, reference, config, tmp_path, monkeypatch
):
    source = "from jaxcp.config.declared import Declared\nclass Own(Declared): pass"
    (tmp_path / "own_model.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("own_model").Own(**vars(jaxcp.load(tmp_path / "model.toml")))
    table = tomllib.loads(config.read_text()) | {"truth": model}
    (worker,) = start_workers(1)

    def run():
        return study.run(table, out=tmp_path / "out", scheduler=cluster.scheduler_address)

    lacking = r"a worker cannot import the study \(No module named 'own_model'\).*again to resume"
    with pytest.raises(InputError, match=f"tcp://.*: tcp://.*: {lacking}"):
        run()
    with monkeypatch.context() as patch:
        patch.setitem(environment.NUMERICS, "jax", "0.0.1")
        with pytest.raises(InputError, match=r"a worker has .* but this process has .*JAX 0\.0\.1"):
            run()
    with monkeypatch.context() as patch:  # as if it had joined after the check
        patch.setattr(_Session, "check_workers", lambda *_: None)
        with pytest.raises(InputError, match=lacking):
            run()

    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(site.addsitedir, str(tmp_path))
    assert run().summary.equals(reference.summary)
    assert worker.poll() is None


@pytest.mark.parametrize(
    ("fate", "cause"),
    [("SIGSTOP", r"it has not answered for 1 s"), ("SIGKILL", "the connection to it was lost")],
)
def test_a_scheduler_that_freezes_or_dies_between_polls_stops_the_study(
    config, tmp_path, monkeypatch, fate, cause
):
    def sabotage(session, count_threads=_Session.count_threads):
        if session.running:
            scheduler.send_signal(getattr(signal, fate))
            time.sleep(0.1)
        count_threads(session)

    monkeypatch.setattr(_Session, "count_threads", sabotage)
    monkeypatch.setattr("jaxcp.study.cluster._LEAST_ANSWER_SECONDS", 1)
    monkeypatch.setattr("jaxcp.study.cluster._CLOSING_SECONDS", 1)
    config, where = tiny.write(tmp_path, chunk="wait_seconds = 1"), tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", f"--host={LOOPBACK}"]
    command += ["--port=0", "--no-dashboard", f"--dashboard-address={LOOPBACK}:0"]
    with subprocess.Popen([*command, f"--scheduler-file={where}"]) as scheduler:
        try:
            while scheduler.poll() is None and not (where.exists() and where.stat().st_size):
                time.sleep(0.05)
            address = json.loads(where.read_text())["address"]
            with pytest.raises(InputError, match=f"{cause}.*again to resume$"):
                study.run(config, out=tmp_path / "out", scheduler=address)
        finally:
            scheduler.kill()


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (distributed.client.ClosedClientError("closed"), "the connection to it was lost"),
        (distributed.KilledWorker("task", None, 3), "ran out of memory.*met a time limit"),
        (RuntimeError("A " + "long " * 50 + "sentence\nand more"), r"long sentence\)"),
    ],
)
def test_each_failure_is_told_in_whole_sentences(cluster, config, monkeypatch, error, cause):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(distributed.Client, "submit", fail)
    with pytest.raises(InputError, match=f"{cause}.*again to resume$"):
        study.run(config, out=config.with_name("out"), scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_not_there_is_reported(config, tmp_path):
    settings = {"distributed.comm.timeouts.connect": "200ms"}
    with socket.socket() as unused, dask.config.set(settings):
        unused.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match=f"scheduler {address}: cannot connect"):
            study.run(config, out=tmp_path / "out", scheduler=address)
        with pytest.raises(InputError, match="no TLS certificates"):
            study.run(config, out=tmp_path / "out", scheduler=address.replace("tcp", "tls"))


@pytest.mark.parametrize("address", ["bad://", LOOPBACK, f"{LOOPBACK}:x", f"{LOOPBACK}:99999", ""])
def test_a_malformed_address_is_refused(config, tmp_path, address):
    with pytest.raises(InputError, match="an address like tcp://host:8786"):
        study.run(config, out=tmp_path / "out", scheduler=address)
