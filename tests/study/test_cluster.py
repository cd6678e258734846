import os
import signal
import socket

import dask
import distributed
import psutil
import pytest

from jaxcp import study
from jaxcp.errors import InputError
from tests.study import tiny

LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster(tmp_path):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path / "dask",
    ) as started:
        yield started


def test_a_cluster_gives_the_same_summary_though_a_worker_is_killed(
    cluster, reference, config, tmp_path
):
    workers = [nanny.pid for nanny in cluster.workers.values()]
    sockets = [s for pid in (os.getpid(), *workers) for s in psutil.Process(pid).net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {LOOPBACK}

    def sabotage(done, total):
        config.with_name("model.toml").unlink(missing_ok=True)  # workers read no file
        if done and len(workers) == 2:
            os.kill(workers.pop(), signal.SIGKILL)

    out = tmp_path / "out"
    results = study.run(config, out=out, scheduler=cluster.scheduler_address, progress=sabotage)
    assert len(workers) == 1
    assert len(tiny.chunk_files(out)) == 8
    assert results.summary.equals(reference.summary)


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
