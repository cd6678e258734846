"""Where the commands print: results to stdout, progress and warnings to stderr."""

from typing import TYPE_CHECKING

from jaxcp.progress import progress_bar
from jaxcp.text import printable

if TYPE_CHECKING:
    from rich.console import Console

__all__ = ["encodable", "progress_bar", "say", "stderr", "stdout", "warn"]


def stdout() -> "Console":
    """The console for results. It takes text literally, so that an id cannot be markup."""
    return _console(stderr=False)


def stderr() -> "Console":
    """The console for progress and warnings."""
    return _console(stderr=True)


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of results."""
    console = stdout()
    console.print(encodable(text, console.encoding), style=style, soft_wrap=True)


def encodable(text: str, encoding: str) -> str:
    """Spell out any character that the terminal's encoding lacks."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def warn(message: str) -> None:
    stderr().print(f"warning: {printable(message)}", style="yellow", soft_wrap=True)


def _console(stderr: bool) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)
