"""Running commands in this process, and writing their input."""

import contextlib
import io
import json
from datetime import timedelta
from typing import NamedTuple
from unittest import mock

import numpy as np

from jaxcp.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return strict_json(self.out)


def strict_json(text):
    def refuse(constant):
        raise ValueError(constant)

    return json.loads(text, parse_constant=refuse)


def jaxcp_command(*args, stdin=""):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode()))),
    ):
        try:
            status = main([*map(str, args)])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def write_table(path, values, ids=None, channels=("heart_rate", "speed"), starts=None):
    """Runs in bins of ten seconds, numbered from 1 unless they have `ids`."""
    lines = [",".join(["activity", "timestamp" if starts else "t", *channels])]
    for n, (id, run) in enumerate(zip(ids or range(1, len(values) + 1), values, strict=True)):
        for step, row in enumerate(run):
            cells = ("" if np.isnan(x) else repr(float(x)) for x in row)
            time = starts[n] + timedelta(seconds=10 * step) if starts else 10 * step
            lines.append(",".join([str(id), str(time), *cells]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
