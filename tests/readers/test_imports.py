import subprocess
import sys

import pytest

from tests.readers import files

HEAVY = {"jax", "openpyxl", "pandas", "pyarrow", "rich", "scipy"}


@pytest.mark.parametrize(
    ("name", "encode", "needless"),
    [("a.fit", files.fit, "jaxcp.readers.tables"), ("a.csv", files.csv, "fitdecode")],
)
def test_a_read_imports_only_what_its_format_needs(tmp_path, name, encode, needless):
    path = files.write(tmp_path, name, encode(files.samples()))
    script = "import sys, jaxcp; jaxcp.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {*HEAVY, needless} & set(loaded)
