"""Parameter values or members from CSV, as spreadsheets save it. What could be read two ways is refused."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from derive.errors import DeriveError, listed, nearest, suggestion
from derive.files import read_text
from derive.model.model import Model
from derive.model.notation.spelling import Ambiguous, Spelling
from derive.model.notation.typography import plain_numbers
from derive.model.source import Source

Row = tuple[int, list[str]]  # its line, and its cells

_MOST_BYTES = 500_000_000
_NUMBER = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[eE][-+]?[0-9]{1,3})?%?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}%?")  # a fraction, or thousands
_NO_VALUE = re.compile(
    r"#(N/A|NV|[^\s#]+[!?]|#+)|N/?A|NaN|nan|[-+]?[Ii]nf(inity)?|null|NULL"
)  # a spreadsheet's errors too
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3}(?![0-9]))| (?=%)")


def _cleaned(cell: str) -> str:
    cell = cell.strip()
    return (
        cell
        if _NUMBER.fullmatch(cell)
        else _SPACED_THOUSANDS.sub("", plain_numbers(cell)).replace("−", "-").strip()
    )


class ValueTable:
    """Either a row for each name with its value, or a column for each name and a row for each member."""

    def __init__(self, path: Path, model: Model) -> None:
        self._source, self._model = Source(str(path), read_text(path, _MOST_BYTES)), model
        self._spelling = Spelling(map(str, [*model.details, *model.definitions]))
        rows = list(self._rows(max(",;\t|", key=self._evidence_for)))
        first = next((k for k, (_, cells) in enumerate(rows[:200]) if any(map(self._name, cells))), None)
        if first is None:
            remedy = (
                "Names are case-sensitive. Give rows of a name and its value, or a column for "
                f"each name. The parameters are {listed(model.parameters)}."
            )
            raise DeriveError("E120", f"the table names no parameter of {model.name}", remedy, str(path))
        across = not any(map(_NUMBER.fullmatch, rows[first][1])) and not any(
            self._name(x) for _, cells in rows[first + 1 : first + 2] for x in cells
        )
        self._cells = (
            self._by_column(rows[first:])
            if across and rows[first + 1 :]
            else self._by_row(rows[:first], rows[first:])
        )
        self._mark = self._decimal_mark()

    def _error(self, message: str, remedy: str, line: int, code: str = "E110") -> DeriveError:
        return DeriveError(code, message, remedy, self._source.line(line))

    def _rows(self, delimiter: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(self._source.text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [_cleaned(cell) for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and (_NO_VALUE.fullmatch(cells[0]) or not cells[0].startswith(("#", "sep=", "```"))):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self._error(
                f"this is not CSV: {error}", "Look for a quotation mark that is not closed.", reader.line_num
            ) from None

    def _evidence_for(self, delimiter: str) -> tuple[int, bool]:
        """How many names it sets apart. A lone column has no delimiter, and its commas are decimal."""
        rows = zip(range(200), self._rows(delimiter), strict=False)
        return sum(bool(self._name(cell)) for _, (_, cells) in rows for cell in cells), delimiter != ","

    def _name(self, cell: str) -> str | None:
        if not cell or len(cell) > 200 or _NUMBER.fullmatch(cell):
            return None
        try:
            return self._spelling.find(cell.strip("$").removesuffix("(0)"), loosely=False)
        except Ambiguous:
            return None

    def _known(self, cell: str, line: int, taken: dict[str, list[tuple[int, str]]]) -> str:
        name = self._name(cell)
        if name is None:
            remedy = f"{suggestion(cell, self._model.details)}Correct it, or remove it."
            raise self._error(
                f"'{cell[:60]}' is not a parameter or a state of {self._model.name}", remedy, line, "E120"
            )
        if name in taken:
            raise self._error(f"{name} is given twice", "Remove one.", line, "E122")
        return name

    def _check_width(self, row: Row, width: int) -> None:
        if len(row[1]) > width:
            remedy = (
                "If a comma is a decimal mark, put the number in quotes or save "
                "with semicolons; else name every column."
            )
            raise self._error(f"the row has {len(row[1])} cells where {width} are expected", remedy, row[0])

    def _by_column(self, rows: list[Row]) -> dict[str, list[tuple[int, str]]]:
        (line, header), found = rows[0], dict[str, list[tuple[int, str]]]()
        body = [row for row in rows[1:] if row[1] != header]
        for row in body:
            self._check_width(row, len(header))
        for k, cell in enumerate(header):
            cells = [(at, row[k] if k < len(row) else "") for at, row in body]
            if (
                cell
                and not self._name(cell)
                and not nearest(cell, self._model.details)
                and not any(_NUMBER.fullmatch(text) for _, text in cells)
            ):
                continue  # remarks
            if cell or (k and any(text for _, text in cells)):  # a first column with no name numbers the rows
                found[self._known(cell, line, found)] = cells
        return found

    def _by_row(self, above: list[Row], rows: list[Row]) -> dict[str, list[tuple[int, str]]]:
        at = next(k for k, cell in enumerate(rows[0][1]) if self._name(cell))
        while above and any(
            map(_NUMBER.fullmatch, above[-1][1][at + 1 :])
        ):  # no title, but a name that is misspelt
            rows.insert(0, above.pop())
        header = [cell.lower() for cell in above[-1][1]] if above and len(above[-1][1]) > max(at, 1) else []
        named = [k for k, cell in enumerate(header) if re.match(r"val(ue|eur|or)|wert", cell)]
        numeric = sorted(
            {k for _, cells in rows for k, cell in enumerate(cells) if k > at and _NUMBER.fullmatch(cell)}
        )
        if not numeric and not named and all(len(cells) == at + 1 for _, cells in rows):
            numeric = [k for k in range(at) if all(_NUMBER.fullmatch(cells[k]) for _, cells in rows)]
        if len(named) != 1 and len(numeric) > 1:
            remedy = (
                "Head one column 'value'. If a comma is a decimal mark, put the "
                "number in quotes or save with semicolons."
            )
            line = next(line for line, cells in rows if len(cells) > numeric[1])
            raise self._error(
                "several columns hold numbers, so it is unclear which has the values", remedy, line
            )
        column, found = (
            (named if len(named) == 1 else numeric or [at + 1])[0],
            dict[str, list[tuple[int, str]]](),
        )
        for line, cells in rows:
            self._check_width((line, cells), len(header) or len(cells))
            if [cell.lower() for cell in cells] != header:
                cells = [*cells, *[""] * (column + at + 1)]
                found[self._known(cells[at], line, found)] = [(line, cells[column])]
        return found

    def _decimal_mark(self) -> str:
        """As the numbers that can be read only one way show it, or nothing."""
        seen: dict[str, tuple[int, str]] = {}
        for line, cell in (pair for cells in self._cells.values() for pair in cells):
            mark = cell[max(cell.rfind("."), cell.rfind(","))] if cell else ""
            if (
                mark in (".", ",")
                and mark not in seen
                and _NUMBER.fullmatch(cell)
                and not _EITHER.fullmatch(cell)
                and cell.count(mark) == 1
            ):
                seen[mark] = line, cell
        if len(seen) > 1:
            message = f"{seen['.'][1]} has a decimal point and {seen[','][1]} a decimal comma"
            raise self._error(message, "Use one of them throughout.", max(seen.values())[0])
        return next(iter(seen), "")

    def _value(self, name: str, line: int, cell: str) -> str:
        if not cell or (_NO_VALUE.fullmatch(cell) and not self._name(cell)):
            raise self._error(
                f"{name} has no value{f', only {cell}' * bool(cell)}",
                "Fill the cell, or remove the row.",
                line,
                "E124",
            )
        if not _NUMBER.fullmatch(cell):
            return cell
        if _EITHER.fullmatch(cell) and (self._mark == "," if "." in cell else not self._mark):
            raise self._error(
                f"{cell} for {name} may be a fraction or a count of thousands",
                "Write it with no thousands separator, and with another digit if it is a fraction.",
                line,
            )
        mark = self._mark or ("," if cell.count(".") > 1 else ".")
        separator = ",."[mark == ","]
        whole, _, fraction = cell.partition(mark)
        if (
            mark in fraction
            or separator in fraction
            or (separator in whole and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+%?", whole))
        ):
            raise self._error(
                f"{cell} for {name} is not a number", "Write it with no thousands separator.", line
            )
        return cell.replace(separator, "").replace(",", ".").replace("%", "e-2")

    def values(self) -> dict[str, str]:
        if (count := len(next(iter(self._cells.values())))) != 1:
            raise DeriveError(
                "E140",
                f"the table has {count} members, and one set of values is needed",
                "Run them with derive sweep.",
                self._source.path,
            )
        return {name: self._value(name, *cells[0]) for name, cells in self._cells.items()}

    def members(self) -> dict[str, np.ndarray]:
        def number(name: str, line: int, cell: str) -> float:
            top, _, bottom = self._value(name, line, cell).partition("/")
            try:
                return float(top) / float(bottom or 1)
            except (ValueError, ZeroDivisionError):
                raise self._error(
                    f"'{cell[:60]}' for {name} is not a number", "Give each member a number.", line
                ) from None

        return {
            name: np.array([number(name, *pair) for pair in cells]) for name, cells in self._cells.items()
        }
