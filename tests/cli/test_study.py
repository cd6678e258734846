import os
import re
import subprocess
import sys
import time
from types import SimpleNamespace

import jax
import pytest
from numpy.testing import assert_allclose

from jaxcp import study
from jaxcp.cli.main import main
from jaxcp.study import devices
from tests.study import tiny


def test_a_killed_run_on_three_devices_resumes_on_one_to_the_same_results(tmp_path, capsys):
    changes = {"replicates": "replicates = 120", "detector.hazard": ""}
    config, out = tiny.write(tmp_path, chunk="chunk = 6", **changes), tmp_path / "out"
    command = ["study", str(config), "--out", str(out)]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    with subprocess.Popen([sys.executable, "-m", "jaxcp", *command], env=environment) as process:
        while process.poll() is None and len(tiny.chunk_files(out)) < 2:
            time.sleep(0.01)
        process.kill()
    kept = tiny.chunk_files(out)
    assert 2 <= len(kept) < 20

    whole = study.run(tiny.write(tmp_path, **changes), out=tmp_path / "whole")
    assert main(command) == 0
    resumed = study.load(out)
    assert kept.items() <= tiny.chunk_files(out).items()
    assert resumed.environments[0]["devices"] == 3
    expected = whole.probabilities()
    for name, array in resumed.probabilities().items():
        assert_allclose(array, expected[name], atol=1e-12)
    assert (out / "summary.csv").read_text() == (whole.path / "summary.csv").read_text()

    query = "estimate == 'filtered' and metric == 'specificity' and threshold == 0.5"
    (median,) = whole.summary.query(query)["median"]
    printed = capsys.readouterr().out
    assert f"{median:.3f}" in printed
    assert "0/120" in printed


def test_a_bad_config_exits_2_and_writes_nothing(tmp_path, capsys):
    config = tiny.write(tmp_path, seed="sead = 1")
    assert main(["study", str(config), "--out", str(tmp_path / "out")]) == 2
    message = f"jaxcp: error: {config}: sead: unknown key; did you mean 'seed'?\n"
    assert capsys.readouterr() == ("", message)
    assert not (tmp_path / "out").exists()


def test_the_gpu_check_compares_two_devices_and_fails_if_they_differ(tmp_path, monkeypatch, capsys):
    def spoiled(cell, compute, backend):
        """The CPU stands in for a GPU that is wrong in the second cell."""
        probabilities, seconds = run(cell, compute, "cpu")
        return probabilities + 0.1 * cell.index * (backend == "gpu"), seconds

    config = tiny.write(tmp_path, chunk="batch = 2")
    run, local_devices = devices._run, jax.local_devices
    if jax.default_backend() == "cpu":
        assert main(["gpu"]) == 2
        assert "JAX finds no GPU" in capsys.readouterr().err
    monkeypatch.setattr(devices, "_run", spoiled)
    monkeypatch.setattr(devices, "_per_second", lambda *given: 2.5 + (given[-1] == "gpu"))
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: local_devices(backend="cpu"))
    with pytest.raises(SystemExit, match="1"):
        main(["gpu", str(config)])
    first, second, _, head, *rows, _ = capsys.readouterr().out.splitlines()
    assert re.match(r"detector.hazard = 0.1: agrees \(largest difference 0.0e.*speed-up \d", first)
    assert "0.5: DISAGREES (largest difference 1.0e-01" in second
    assert (head.split(), rows[-1].split()) == (
        ["fit", "batch", "CPU", "GPU"],
        ["yes", "1024", "2.5", "3.5"],
    )


def test_the_cpu_alone_is_timed_for_each_batch_that_fits(tmp_path, monkeypatch, capsys):
    def replicates(self, numbers):
        """A second for each batch, and as long again if it is fitted."""
        assert self.layout.size == 2
        clock[0] += 1 + bool(self.step.fitting)
        return numbers

    clock = [0.0]
    monkeypatch.setattr(devices, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(devices.Batched, "replicates", replicates)
    config = tiny.write(tmp_path, chunk="memory_mb = 100")
    assert main(["gpu", str(config), "--cpu", "--batches", "2,1000000"]) == 0
    assert [line.split(maxsplit=2) for line in capsys.readouterr().out.splitlines()[1:-1]] == [
        ["fit", "batch", "CPU"],
        ["no", "2", "2.0"],
        ["no", "1000000", "too large"],
        ["yes", "2", "1.0"],
        ["yes", "1000000", "too large"],
    ]
