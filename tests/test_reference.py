"""The reference lists the public names, and their docstrings say all that it promises."""

import functools
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxcp

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
ENTRIES = dict(
    re.findall(r"^\.\. auto\w+:: jaxcp\.(\S+)(?:\n +:members:((?:.*\n +)*.*))?", PAGE, re.M)
)
NAMES = [
    *ENTRIES,
    *(f"{name}.{own}" for name, listed in ENTRIES.items() for own in re.findall(r"\w+", listed)),
]

# One process runs them all, as a reader would have it, and keeps the cache that one of them sets.
RUN_EXAMPLES = """
import doctest, functools, sys
import jaxcp, numpy as np
runner = doctest.DocTestRunner()
for name in sys.argv[1:]:
    text = functools.reduce(getattr, name.split("."), jaxcp).__doc__
    runner.run(doctest.DocTestParser().get_doctest(text, {"jaxcp": jaxcp, "np": np}, name, "", 0))
sys.exit(runner.failures or not runner.tries)
"""


def named(name):
    return functools.reduce(getattr, name.split("."), jaxcp)


def exported(module, prefix=""):
    for name in module.__all__:
        if inspect.ismodule(thing := getattr(module, name)):
            yield from exported(thing, f"{prefix}{name}.")
        else:
            yield prefix + name


def test_the_reference_lists_what_is_exported():
    assert set(ENTRIES) == set(exported(jaxcp))


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_explains_every_argument_and_the_result(name):
    text = inspect.getdoc(thing := named(name))
    assert text
    if not callable(thing) or thing is jaxcp.InputError:
        return
    signature = inspect.signature(thing)
    assert not re.search(r"jaxlib|Union\[", str(signature)), "help() would be hard to read"
    if inspect.isclass(thing) and re.search(r"Get (one|them) from", " ".join(text.split())):
        return
    arguments = {own for own in signature.parameters if own != "self" and own[0] != "_"}
    assert arguments <= set(re.findall(r"^    (\w+): \S", text, re.M))
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None"):
        assert "\nReturns:\n" in text
    if inspect.isfunction(thing) and name in ENTRIES:
        assert ">>> " in text


def test_the_examples_print_what_they_show(tmp_path):
    names = [name for name in NAMES if ">>> " in (named(name).__doc__ or "")]
    command = [sys.executable, "-W", "error", "-c", RUN_EXAMPLES, *names]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
