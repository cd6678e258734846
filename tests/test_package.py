import ast
import functools
import graphlib
import subprocess
import sys
from pathlib import Path

import jaxcp

PACKAGE = Path(jaxcp.__file__).parent
LAYERS = [
    {"errors", "progress", "source", "version"},
    {"text", "limits"},
    {"files"},
    {"readers", "compiling"},
    {"model"},
    {"components", "filter", "alarms"},
    {"segments"},
    {"curves"},
    {"presets"},
    {"smc"},
    {"em"},
    {"inference"},
    {"config"},
    {"storage"},
    {"analysis"},
    {"study", "report"},
    {"api"},
    {"cli", "__init__"},
    {"__main__"},
]


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in sorted(PACKAGE.rglob("*.py"))}


@functools.cache
def imports(module):
    """The modules of ours that it imports anywhere, also in a function or only for its types."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names if alias.name in MODULES}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            if node.module in MODULES:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                found |= {name if name in MODULES else node.module for name in names}
    return found


def part_of(module):
    return module.split(".")[1] if "." in module else "__init__"


def test_imports_flow_one_way():
    depth = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
    assert set(map(part_of, MODULES)) == set(depth)
    for module in MODULES:
        for other in imports(module):
            mine, theirs = part_of(module), part_of(other)
            assert mine == theirs or depth[theirs] < depth[mine], f"{module} imports {other}"


def test_there_is_no_import_cycle():
    graph = graphlib.TopologicalSorter({module: imports(module) for module in MODULES})
    assert set(graph.static_order()) == set(MODULES)  # a CycleError names the modules


def test_no_module_is_named_like_a_public_function_or_class():
    assert set(jaxcp.__all__) & set(map(part_of, MODULES)) == set(jaxcp._MODULES)


def test_the_readers_import_no_jax():
    readers = [module for module in MODULES if part_of(module) == "readers"]
    assert "jaxcp.readers.formats.fit" in readers
    code = f"import sys, jaxcp, {', '.join(readers)}; jaxcp.read, jaxcp.Activities; "
    assert python(code + "print({'jax', 'jaxlib', 'equinox'} & set(sys.modules))") == "set()\n"


def test_importing_changes_no_setting_of_jax():
    code = "import jax; old = dict(jax.config.values); from jaxcp import *; "
    assert python(code + "print([k for k in old if jax.config.values[k] != old[k]])") == "[]\n"


def test_the_help_needs_no_heavy_import():
    code = "import sys; from jaxcp.cli.main import build_parser; build_parser().format_help(); "
    assert python(code + "print({'jax', 'numpy', 'pandas'} & set(sys.modules))") == "set()\n"
