"""The table as CSV, as text for a terminal and as HTML."""

import csv
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Cells = Sequence[Mapping[str, Any]]

_FIGURES = (
    "event",
    "certified_probability",
    "volume",
    "ceiling",
    "lambda",
    "objective",
    "initial_probability",
    "score",
)
_HEADINGS = {"certified_probability": "P(safe)", "initial_probability": "P(initial)"}
_FORMULA = ("=", "+", "-", "@")


def to_csv(table: Cells) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(table[0])
    writer.writerows([_inert(value) for value in row.values()] for row in table)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA) else value


def to_text(table: Cells, swept: Iterable[str]) -> str:
    lines = _brief(table, swept)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def to_html(table: Cells, swept: Iterable[str]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head, *body = _brief(table, swept)
    return f"<table><thead>{line('th', head)}</thead><tbody>{''.join(line('td', row) for row in body)}</tbody></table>"


def reasons(table: Cells) -> tuple[str, ...]:
    """Each reason for a setting with no certificate, once, with the settings that it applies to."""
    numbers: dict[str, list[str]] = {}
    for row in table:
        if row["reason"]:
            numbers.setdefault(row["reason"], []).append(str(row["setting"]))
    return tuple(f"Setting{'s' * (len(each) > 1)} {', '.join(each)}: {reason}" for reason, each in numbers.items())


def _brief(table: Cells, swept: Iterable[str]) -> list[list[str]]:
    """The headings and the rows, with only the swept options and the figures that some row has."""
    figures = [name for name in _FIGURES if any(row[name] is not None for row in table)]
    names = ["setting", *swept, "status", *figures]
    body = [[*(_cell(name, row[name]) for name in names), "best" * row["best"]] for row in table]
    return [[*(_HEADINGS.get(name, name) for name in names), ""], *body]


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if name in _HEADINGS:  # A guarantee is never rounded up. The table's floats are within one part in 10^15 of it.
        return f"{value:.15f}"[:8]
    return f"{value:.4f}" if name in ("volume", "ceiling", "objective", "score") else f"{value:.6g}"
