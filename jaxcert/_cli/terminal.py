"""Results on standard output; progress, warnings and errors on standard error. Users' text is never markup."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_STAGES = {
    "samples": "Reading the samples",
    "evidence": "Gathering the evidence",
    "import": "Loading JAX and CVXPY",
    "reach": "Bounding the next states",
    "search": "Searching for a barrier",
    "proof": "Proving the barrier",
    "cover": "Covering the samples",
    "check": "Checking the proof exactly",
    "volume": "Measuring what is certified",
}


def say(text: object, stream: TextIO | None = None) -> None:
    """Print text with its control characters made visible, in whatever encoding the terminal has."""
    stream = stream or sys.stdout
    visible, encoding = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text)), stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def report(text: object, fields: Mapping[str, Any], as_json: bool, warnings: Iterable[str] = ()) -> None:
    """A command's result, for a person or as JSON."""
    for warning in warnings:
        say(f"Warning: {warning}", sys.stderr)
    say(json.dumps(fields, allow_nan=False) if as_json else text)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows the current stage beside a spinner, where standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        # Naming the spinner redraws the line at once, so that a stage shorter than one frame is shown too.
        yield lambda stage: status.update(Text(_STAGES.get(stage, stage)), spinner="dots")
