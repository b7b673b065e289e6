"""Forces against time, from a table as people and spreadsheets save it. Needs neither PETSc nor MPI."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...notes import Note
from ..formats.encoding import text_of
from .load_columns import loaded_inputs, named_input

DELIMITERS = ";\t,| "
NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
DECIMALS = re.compile(r"0[0-9]+")  # no whole number is written so
TIME = re.compile(r"(?i)(t|time|zeit|temps|tiempo|tempo)(?![^\W_])")
SECONDS = re.compile(r"(?i)(in )?(s|se[ckg][a-z]*)\.?")
UNITS = {  # in seconds, by their spellings
    r"ms|mse[ck]s?|millis(e[ckg].*)?": 1e-3,
    r"[uμ]s|[uμ]se[ck]s?|mi[ck]ros(e[ckg].*)?": 1e-6,
    r"ns|nse[ck]s?|nanos(e[ckg].*)?": 1e-9,
    r"mins?|minut.*": 60.0,
    r"h|hrs?|hours?|stunden": 3600.0,
}
COUNTER = re.compile(r"(?i)(|#|n|i|no|nr|id|idx|index|row|sample|scan|step|frame|point)s?([ _]?(#|no|number))?\.?")

Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass(frozen=True)
class LoadHistory:
    t: np.ndarray  # rising, in seconds
    forces: np.ndarray  # [time, input], with zeros for an input that the file does not load
    description: list[str]  # how the file was understood


def read_load_history(path: Path, inputs: Sequence[str], chosen: Sequence[int] | None = None) -> LoadHistory:
    """A column of times, and a column for each loaded input.

    Not collective. Columns go to the `inputs` that head them, or else in order to those `chosen`, or to all.
    """
    try:
        text = text_of(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        if "\0" in text:
            raise InputError("this is not a text file. Save the table as CSV")
        lines = re.split(r"\r\n|\r|\n", text.replace("−", "-").replace("\ufeff", ""))
        delimiter = max(DELIMITERS, key=lambda mark: _fit(lines, mark))
        headings, rows = _split_table(lines, delimiter, inputs)
        return _assign(headings, rows, _values(rows, delimiter), inputs, chosen)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%")
    line = " ".join(line.split()) if delimiter == " " else line
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(filled) > 1 and all(map(NUMBER.fullmatch, filled))


def _has_number(cells: list[str]) -> bool:
    return len(cells) > 1 and any(map(NUMBER.fullmatch, cells))


def _fit(lines: list[str], delimiter: str) -> tuple[int, int]:
    rows = [_cells(line, delimiter) for line in lines[:500]]
    return sum(map(_is_data, rows)), sum(map(_has_number, rows))


def _split_table(lines: list[str], delimiter: str, inputs: Sequence[str]) -> tuple[list[list[str]], list[Row]]:
    """The lines that head the columns, and the rows of numbers. Titles, comments and empty lines are passed over."""
    above: list[Row] = []
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        cells, comment = _cells(line, delimiter), line.lstrip().startswith(("#", "%")) and not _is_error_value(line)
        if not cells or (comment and (rows or _is_data(cells))):
            continue
        (rows if rows or _is_data(cells) else above).append((number, cells))
    if not rows and above and _has_number(above[-1][1]):
        _values(above[-1:], delimiter)  # to name the cell, in a column of remarks or of numbers with units
    if len(rows) < 2:
        raise InputError("expected two or more lines of numbers, each a time in seconds and then the forces")
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    width = len(rows[0][1])
    # A damaged first row must not pass for a title.
    for number, cells in above:
        leading = next(filter(None, cells))
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell) and cell not in inputs]
        last = number == above[-1][0] and len(cells) == width and not TIME.match(leading)
        if NUMBER.fullmatch(leading) or (last and numbers):
            rows.insert(0, (number, cells))
            break
    # The names, and any lines beneath them, such as units. A line further up is a title, even if it has a unit.
    headings = [cells for _, cells in above[-3:] if len(cells) == width]
    naming = [k for k, cells in enumerate(headings) if any(TIME.match(cell) or cell in inputs for cell in cells)]
    headings = headings[naming[-1] :] if naming else headings[-2:]
    if not headings and above and TIME.match(" ".join(above[-1][1]).strip()):
        cells = above[-1][1]
        if delimiter == " ":  # time [ms] force [N]
            cells = re.sub(r" (?=[\[(])", "", " ".join(cells)).split()
        if len(cells) != width:
            raise InputError(f"line {above[-1][0]} heads {len(cells)} columns, but line {rows[0][0]} has {width}")
        headings = [cells]
    else:
        _refuse_loose_unit(above, headings)
    return [cells[margin:] for cells in headings], [(number, cells[margin:]) for number, cells in rows]


def _refuse_loose_unit(above: list[Row], headings: list[list[str]]) -> None:
    """Beneath the headings, or where there are none, a unit of time must not be passed over with its line."""
    for number, cells in takewhile(lambda row: not (headings and row[1] is headings[-1]), reversed(above)):
        text = re.sub(r"[0-9]\s*[^\W\d_]+", "", " ".join(cells))  # a title's "pulse of 2 ms" is no heading
        for word in _words(text):
            # These three are also plain words or symbols.
            doubtful = word in ("h", "us", "min") and not re.search(rf"(?i)(^|[\[(]|\bin ){word}($|[\])])", text)
            if _seconds(word) and not doubtful:
                raise InputError(
                    f"line {number} has the unit {word}, but not one heading for each column. Write it in the "
                    f"heading of the times, as in time[{word}]"
                )


def _is_error_value(line: str) -> bool:
    """Whether the line starts with what a spreadsheet leaves in a cell that failed, such as #N/A or #REF!."""
    return bool(re.match(r"\s*#(N/A|NV|[A-Z/0]+[!?]|#+[,;\t])", line))


def _values(rows: list[Row], delimiter: str) -> np.ndarray:
    width = len(rows[0][1])
    marked: dict[str, tuple[int, str]] = {}  # for each decimal mark, a number that has it
    certain = False  # that the mark does not part thousands
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not NUMBER.fullmatch(cell):
                fault = (
                    f"{cell[:40]!r} is not a plain number, without unit or thousands mark" if cell else "it is empty"
                )
                raise InputError(f"line {number}, column {column}: {fault}")
            if delimiter == "," and column > 1 and DECIMALS.fullmatch(cell):
                raise InputError(
                    f"line {number}: {cells[column - 2]},{cell} seems to be one number, but commas also part the "
                    "columns. Use decimal points, or semicolons between the columns"
                )
            if mark := "." if "." in cell else "," if "," in cell else "":
                marked.setdefault(mark, (number, cell))
                certain = certain or not THOUSANDS.fullmatch(cell)
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, but line {rows[0][0]} has {width}")
    if len(marked) == 2:
        places = " and ".join(f"line {number} has {cell}" for number, cell in marked.values())
        raise InputError(f"{places}. Use one decimal mark, and none between thousands")
    for mark, (number, cell) in marked.items():
        if not certain and (mark == "," or delimiter == ";"):
            raise InputError(
                f"line {number}: {cell} may have a decimal or a thousands mark. Write it as {cell}0 or without"
            )
    plain = str.maketrans(",dD", ".ee")
    values = np.array([[float(cell.translate(plain)) for cell in cells] for _, cells in rows])
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise InputError(f"line {rows[row][0]}: a number is too large")
    return values


def _words(text: str) -> list[str]:
    """In small letters, and with TimeMs as two."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text).casefold())


def _seconds(unit: str) -> float | None:
    return next((seconds for spellings, seconds in UNITS.items() if re.fullmatch(spellings, unit)), None)


def _time_unit(title: str) -> str:
    """The unit that the time column's heading holds, or nothing for seconds."""
    for stated in re.findall(r"[\[(]\s*(.+?)\s*[\])]", title):
        if not _seconds(stated.casefold()) and not SECONDS.fullmatch(stated):
            raise InputError(f"the times are headed {title!r}, but their unit must be s, ms, us, ns, min or h")
    return next(filter(_seconds, _words(title)), "")


def _assign(
    headings: list[list[str]], rows: list[Row], values: np.ndarray, inputs: Sequence[str], chosen: Sequence[int] | None
) -> LoadHistory:
    titles = [[line[k] for line in headings] for k in range(values.shape[1])]
    ports = [named_input(title, inputs) for title in titles]
    timed = [k for k, title in enumerate(titles) if ports[k] is None and any(map(TIME.match, title))]
    clock = timed[0] if timed else 0
    columns = [k for k in range(len(titles)) if k != clock]
    counts = ports[0] is None and all(map(COUNTER.fullmatch, titles[0])) and (np.diff(values[:, 0]) == 1).all()
    if clock and counts:
        columns.remove(0)  # a data frame's or a logger's row numbers
    t = values[:, clock]
    if (not_rising := np.flatnonzero(np.diff(t) <= 0)).size:
        k = not_rising[0]
        raise InputError(f"line {rows[k + 1][0]}: the time {t[k + 1]:g} follows {t[k]:g}, but times must rise")
    unit = _time_unit(" ".join(titles[clock]))
    t = t * (_seconds(unit) or 1)

    loads = loaded_inputs({k: titles[k] for k in columns}, inputs, chosen)
    forces = np.zeros((len(t), len(inputs)))
    span = f"{len(t):,} times from {t[0]:g} to {t[-1]:g} s"
    description = [f"{span}, converted from {unit}" if unit else span]
    for k, port in loads.items():
        forces[:, port] = values[:, k]
        title = f" ({' '.join(titles[k])})" if any(titles[k]) else ""
        description.append(f"Column {k + 1}{title} loads {inputs[port]}, with a peak of {abs(values[:, k]).max():g}")
        if scaled := re.search(r"(?<![^\W_])[kMm]N(?![^\W_])", title):
            description.append(
                Note.warning(f"forces are taken in the model's own unit, and not converted from {scaled[0]}")
            )
    return LoadHistory(t, forces, description)
