from pathlib import Path

import pytest

from tests.cli.commands import write_table
from tests.power import MODEL, POWER


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("power.toml").write_text(MODEL)
    write_table(Path("power.csv"), POWER, channels=["power"])
