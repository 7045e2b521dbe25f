"""Telling a table's names and data from the titles, units and notes around them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxcert._errors import InputError, shorten
from jaxcert._samples.cells import is_missing, is_number, tidy
from jaxcert._samples.names import holds_all, matches
from jaxcert._samples.source import Request
from jaxcert._samples.table import ReadOptions

_UNIT = re.compile(
    r"[(\[](?![\d.,]{2,}.$).*[)\]]|\S*[/°%²³^·]\S*|-|1|[kMmµμunchd]?(?:m|s|g|N|V|A|W|Wh|J|Pa|Hz|T|l|L|bar|rad|Nm|Ω)|[KCFh]"
    r"|(?i:units?|deg ?\w?|degrees?|sec(?:ond)?s?|min|hr|rpm|dps|psi|ft|in|mph|kn|kts?|ppm|db|lsb|counts?|volts?|pu"
    r"|met(?:er|re)s?|a\.u\.|text|string|float\d*|double|int\d*)"
)
_BROKEN_NUMBER = re.compile(r"[<>~$€£+-]?\s*[.,]?\d(?!/[a-z])\S*(?: \S+)?|#[A-Z/0]+[!?]")
_RULE = re.compile(r"[-=_+*:~` ]*")
_DIGIT = re.compile(r"\d")
_DATE, _TIME = re.compile(r"\d+[-/.]\w+[-/.]\d+"), re.compile(r"\d+:\d\d\S*")


class Row(NamedTuple):
    """The cells of one line. A comment has lost its sign, and may still be the header."""

    line: int
    cells: Sequence[str]
    comment: bool = False


@dataclass(frozen=True)
class Shape:
    """What a typical row of data looks like: its width, and which cells hold numbers or stamps such as dates."""

    width: int
    numeric: tuple[int, ...]
    stamps: tuple[int, ...]
    typical: Sequence[str]
    widest: int

    @property
    def least(self) -> int:
        """The fewest cells that a row may have. Notes after the last number can be left off."""
        return self.numeric[-1] + 1


@dataclass(frozen=True)
class Head:
    """The top of a table: its names (empty where it has none), the rows above the data, and the data's first line."""

    shape: Shape
    names: tuple[str, ...]
    above: tuple[Row, ...]
    start: int
    warnings: tuple[str, ...] = ()


def tidy_rows(rows: Sequence[Row]) -> list[Row]:
    """The rows that are not blank, with tidy cells."""
    tidied = (row._replace(cells=[tidy(cell) for cell in row.cells]) for row in rows)
    return [row for row in tidied if any(row.cells)]


def find_shape(rows: Sequence[Row], options: ReadOptions) -> Shape | None:
    """The shape of the data in tidy rows, judged by the later half so that a long preamble has no say."""
    data = [row.cells for row in rows if not row.comment and any(map(is_number, row.cells))]
    if not data:
        return None
    widest = max(map(len, data))
    data = data[len(data) // 2 if len(data) > 20 else 0 :]
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    data = [cells for cells in data if len(cells) == width]
    numeric, stamps = [], []
    for position, column in enumerate(zip(*data, strict=True)):
        filled = [cell for cell in column if not is_missing(cell, options)]
        if filled and 2 * sum(map(is_number, filled)) >= len(filled):
            numeric.append(position)
        elif 2 * sum(bool(_DIGIT.search(cell)) for cell in filled) > len(column):
            stamps.append(position)
    return Shape(width, tuple(numeric), tuple(stamps), data[-1], widest) if numeric else None


def find_head(rows: Sequence[Row], shape: Shape, request: Request, spaced: bool = False) -> Head:
    """Split tidy rows into head and data. `spaced` says that spaces or tabs separate the cells."""
    reader = _Reader(shape, request, spaced)
    first = reader.first_data(rows)
    header = reader.header(rows[:first])
    if header is None:
        return reader.headless(rows, first)
    names = reader.names(rows[header]) or []
    start = next((index for index in range(header + 1, first) if not reader.is_caption(rows[index])), first)
    doubtful = [row for row in rows[header + 1 : start] if not (row.comment or _is_units(row) or _is_rule(row))]
    doubtful += [row for row in rows[:header] if reader.is_data(row)]
    warnings = [f"Line {row.line}, {_quote(row)}, was taken for part of the header." for row in doubtful[:3]]
    return Head(shape, tuple(names), tuple(rows[:start]), rows[start].line, tuple(warnings))


@dataclass(frozen=True)
class _Reader:
    shape: Shape
    request: Request
    spaced: bool

    def values(self, cells: Sequence[str]) -> list[str]:
        """The filled cells that stand where data have numbers."""
        found = (cells[position] for position in self.shape.numeric if position < len(cells))
        return [cell for cell in found if not is_missing(cell, self.request.options)]

    def is_data(self, row: Row) -> bool:
        cells, shape = row.cells, self.shape
        if row.comment or len(cells) < shape.least or any(cells[shape.width :]):
            return False
        stamps = [cells[position] for position in shape.stamps if position < len(cells)]
        if stamps and not any(_DIGIT.search(cell) for cell in stamps):
            return False
        values = self.values(cells)
        return bool(values) and all(map(is_number, values))

    def is_caption(self, row: Row) -> bool:
        """Whether a row under the header is units or the like. Anything else there is data, however garbled."""
        if row.comment or _is_rule(row):
            return True
        values = self.values(row.cells)
        if not values or all(map(is_number, values)):
            units = [cell for cell in row.cells if not is_missing(cell, self.request.options)]
            return _is_units(row) and not all(map(is_number, units)) and set(values) <= {"1"}
        words = [cell for cell in row.cells if not (cell == "1" and _is_units(row))]
        return not any(_BROKEN_NUMBER.fullmatch(cell) or any(map(is_number, cell.split())) for cell in words)

    def first_data(self, rows: Sequence[Row]) -> int:
        """The first clean row of data. A few such rows above the wanted names are settings, not samples."""
        clean = [index for index, row in enumerate(rows) if self.is_data(row)]
        if not clean:
            return max(index for index, row in enumerate(rows) if not row.comment and any(map(is_number, row.cells)))
        for index, row in enumerate(rows[: clean[min(len(clean) // 4, 20)]]):
            if (index < clean[0] or not row.comment) and self.names_wanted(row):
                return next(each for each in clean if each > index)
        return clean[0]

    def names_wanted(self, row: Row) -> bool:
        names = self.names(row) if self.request.names else None
        return names is not None and holds_all(self.request.names, names)

    def names(self, row: Row) -> list[str] | None:
        """One name a column, if the row can be a header."""
        cells = _align(list(row.cells), self.shape) if self.spaced else list(row.cells)
        if len(cells) < self.shape.least or _is_rule(row):
            return None
        if any(cells[self.shape.width if self.spaced or row.comment else self.shape.widest :]):
            return None  # A separator inside one name would shift all the later ones.
        values = [cells[position] for position in self.shape.numeric if cells[position]]
        words = [cell for cell in self.values(cells) if not (is_number(cell) or _BROKEN_NUMBER.fullmatch(cell))]
        numbers = [cell for cell in values if is_number(cell)]
        if not words or (len(numbers) >= len(words) and not _counts_up(numbers)):
            return None
        return cells + [""] * (self.shape.width - len(cells))

    def header(self, above: Sequence[Row]) -> int | None:
        """Which of the rows above the data names the columns."""
        found = {index: names for index, row in enumerate(above) if (names := self.names(row))}
        filled = {index: len({names[at] for at in self.shape.numeric} - {""}) for index, names in found.items()}
        full = [index for index in found if filled[index] > 1 or len(self.shape.numeric) == 1]
        units = [index for index in full if index - 1 in full and _is_units(above[index], strictly=True)]
        named = [index for index in found if self.names_wanted(above[index]) and (index in full or not full)]
        units = [index for index in units if not _is_prose(above[index - 1])]
        if titles := [index for index in named if index not in units or self.shape.width == 1]:
            return max(titles, key=lambda index: (not above[index].comment, index))
        fit = [index for index in full if index not in units]
        fit = [index for index in fit if not (above[index].comment and _is_prose(above[index]))]
        if not fit:
            return None
        best = max(fit, key=lambda index: (not above[index].comment, filled[index], index))
        if self.shape.width > 2 and best - 1 in fit and filled[best - 1] == filled[best] and not self.spaced:
            return best - 1 if above[best - 1].comment == above[best].comment else best
        return best

    def headless(self, rows: Sequence[Row], first: int) -> Head:
        blank = ("",) * self.shape.width
        if self._is_numbering(rows[first:]):
            row = rows[first]
            names = tuple(row.cells) if not row.cells[0] else blank
            note = f"Line {row.line}, {_quote(row)}, was taken for column numbers, not for a sample."
            return Head(self.shape, names, tuple(rows[: first + 1]), rows[first + 1].line, (note,))
        while first and not rows[first - 1].comment and self._is_spoilt_data(rows[first - 1]):
            first -= 1
        return Head(self.shape, blank, tuple(rows[:first]), rows[first].line)

    def _is_spoilt_data(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if not is_missing(cell, self.request.options)]
        if len(row.cells) != self.shape.width or (
            len(filled) == 1 < len(self.shape.numeric) and not is_number(filled[0])
        ):
            return False
        values = self.values(row.cells)
        return not values or any(is_number(cell) or _BROKEN_NUMBER.fullmatch(cell) for cell in values)

    def _is_numbering(self, rows: Sequence[Row]) -> bool:
        """Whether the first row is the 0, 1, 2, ... that pandas writes above unnamed columns."""
        cells = list(rows[0].cells[1:] if not rows[0].cells[0] else rows[0].cells)
        if len(rows) < 3 or cells != [str(number) for number in range(len(cells))]:
            return False
        return not rows[0].cells[0] or not any(row.cells[-1].lstrip("+-").isdecimal() for row in rows[1:20])


def require_aligned(head: Head, request: Request) -> None:
    """Refuse to match by position under a line that has the wanted names but does not line up with the data."""
    if any(head.names):
        return
    for row in head.above[-3:]:
        words = [word for cell in row.cells for word in (cell, *re.split(r"[,;|\t]", cell))]
        named = any(matches(name, words) for name in request.names if not name.isdecimal())
        if named and head.shape.width > 1 and not (row.comment and _is_prose(row)):
            raise InputError(
                f"Line {row.line}, {_quote(row)}, looks like the header, but its names do not line up with the "
                f"{head.shape.width} cells of line {head.start}. Correct it, give --separator, or name "
                "the columns by their numbers from 1."
            )


def _align(cells: list[str], shape: Shape) -> list[str]:
    """Header words lined up with spaced data: units join their names, and a date and its time share one."""
    if len(cells) > shape.width:
        cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
    if len(cells) != shape.width - 1:
        return cells
    for position, (date, time) in enumerate(zip(shape.typical, shape.typical[1:], strict=False)):
        if _DATE.fullmatch(date) and _TIME.fullmatch(time):
            return [*cells[: position + 1], "", *cells[position + 1 :]]
    return []


def _counts_up(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(list(cells) == [str(at + n) for n in range(len(cells))] for at in (0, 1))


def _is_units(row: Row, strictly: bool = False) -> bool:
    filled = [cell for cell in row.cells if cell]
    units = sum(bool(_UNIT.fullmatch(cell[:100])) for cell in filled)
    units += filled.count("d") if units else 0  # Days beside other units, but alone a usual name.
    return 2 * units > len(filled) if strictly else 2 * units >= len(filled)


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row.cells) and any(len(cell) > 2 for cell in row.cells)


def _is_prose(row: Row) -> bool:
    """Whether a row reads as a title or a setting rather than as names."""
    filled = [cell for cell in row.cells if cell]
    return filled[0].endswith(":") or (len(filled) == 1 and bool(re.search(r"[^\W\d]:? [^(\[/]", filled[0])))


def _quote(row: Row) -> str:
    return shorten(" ".join(row.cells).strip(), 50)
