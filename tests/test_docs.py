"""Each page's examples run in order, in a folder that holds only the watch tutorial's files.

A `python` block is run, and so is each command of a tutorial's `sh` block. A `text` block straight
after either is what it must print. A `py` block is a fragment, and is not run.
"""

import ast
import io
import re
import shlex
import shutil
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import jax
import pytest

from jaxcp.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
PERCENT = re.compile(r"[<>]?(\d+)%")


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """The language, the code and the output shown, if any."""
    languages = ("python", "sh") if page.name.startswith("tutorial") else ("python",)
    return [block for block in BLOCK.findall(read(page)) if block[0] in languages]


def run_command(line, monkeypatch):
    """In this process, so that the commands share what they trace and compile."""
    command, _, source = line.partition(" < ")
    program, *arguments = shlex.split(command)
    assert program == "jaxcp", line
    given = Path(source).read_bytes() if source else b""
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(given)))
    assert main(arguments) == 0, line


def matches(shown, printed):
    """A line of `...` stands for any lines, and a percentage may be off by two points."""

    def is_same(a, b):
        words = [PERCENT.sub("%", line).split() for line in (a, b)]
        pairs = zip(PERCENT.findall(a), PERCENT.findall(b), strict=True)
        return words[0] == words[1] and all(abs(int(x) - int(y)) <= 2 for x, y in pairs)

    if not shown:
        return not printed
    if shown[0] == "...":
        return any(matches(shown[1:], printed[n:]) for n in range(len(printed) + 1))
    return bool(printed) and is_same(shown[0], printed[0]) and matches(shown[1:], printed[1:])


@pytest.fixture(scope="module")
def watch_files(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("watch")):
        exec(examples(ROOT / "docs" / "tutorial-watch.md")[0][1], {})
    return folder


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, watch_files, tmp_path, monkeypatch):
    if not page.name.startswith("tutorial"):  # those start from nothing
        shutil.copytree(watch_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    namespace = {"__name__": "__main__"}
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):  # as a reader has them
        for number, (language, code, shown) in enumerate(examples(page), 1):
            where = f"{page.name}, example {number}"
            with redirect_stdout(io.StringIO()) as output:
                if language == "python":
                    exec(compile(code, where, "exec"), namespace)
                else:
                    for line in code.splitlines():
                        run_command(line, monkeypatch)
            printed = output.getvalue()
            is_right = not shown or matches(shown.splitlines(), printed.splitlines())
            assert is_right, f"{where} printed:\n{printed}"


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        (["30 runs", "change 40%"], True),
        (["...", "change  42%"], True),
        (["...", "change 43%"], False),
        (["31 runs", "..."], False),
        (["30 runs"], False),
        (["30 runs", "change 40%", "more"], False),
    ],
)
def test_stale_output_is_noticed(shown, is_right):
    assert matches(shown, ["30 runs", "change 40%"]) == is_right


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_warnings_that_are_explained_are_quoted_as_they_are_given():
    texts = {
        node.value
        for path in (ROOT / "jaxcp").rglob("*.py")
        for node in ast.walk(ast.parse(read(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    cells = re.findall(r'^\| (".*?") \|', read(ROOT / "docs" / "when-to-distrust.md"), re.M)
    assert cells
    for quote in re.findall(r'"(.*?)"', " ".join(cells)):
        for part in quote.split("…"):
            assert any(part.strip() in text for text in texts), quote
