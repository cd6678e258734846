import ast
import subprocess
import sys
from pathlib import Path

import jaxcp

PACKAGE = Path(jaxcp.__file__).parent
LAYERS = [
    {"errors", "text", "limits", "progress", "files"},
    {"readers"},
    {"model"},
    {"presets", "components"},
    {"filter"},
    {"smc"},
    {"em"},
    {"inference"},
    {"config"},
    {"storage"},
    {"analysis"},
    {"study", "report"},
    {"cli"},
]


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxcp"):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name.split(".")[1] for name in names if "__version__" not in name)


def test_imports_flow_one_way():
    for depth, layer in enumerate(LAYERS):
        for part in layer:
            allowed = {part}.union(*LAYERS[:depth])
            for path in (PACKAGE / part).rglob("*.py"):
                assert set(imported_parts(path)) <= allowed, path


def test_every_public_name_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in jaxcp.__all__:
        assert getattr(jaxcp, name).__doc__, name
        assert f"`{name}" in reference, name


def test_importing_changes_no_setting_of_jax():
    code = "import jax; old = dict(jax.config.values); from jaxcp import *; "
    assert python(code + "print([k for k in old if jax.config.values[k] != old[k]])") == "[]\n"


def test_the_help_needs_no_heavy_import():
    code = "import sys; from jaxcp.cli.main import build_parser; build_parser().format_help(); "
    assert python(code + "print({'jax', 'numpy', 'pandas'} & set(sys.modules))") == "set()\n"
