"""CSV files as people save them: any usual encoding, delimiter, title and decimal mark.

Every reader of CSV goes through `read_sheet`, and says only which columns it wants.
"""

import codecs
import csv
import io
import math
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, count, pairwise, repeat
from typing import Any

import numpy as np

from planners.io.accounting import currencies_in, plain_amount
from planners.io.files import FilePath, as_path, replacing
from planners.io.spelling import (
    FLOAT_DIGITS,
    SPREADSHEET_ERRORS,
    is_plain,
    is_printed_float,
    read_label,
    read_number,
)
from planners.model.arrays import Floats, Ints
from planners.model.budget import ROW_BYTES, require_memory
from planners.model.errors import ModelError, warn
from planners.model.labels import Label
from planners.model.numbers import Numbers

_DELIMITERS = ",;\t"
_MOST_TITLE_LINES = 200
_SHORTEST_ROW = len("0,0,0,1,0\n")
_REMARK_COLUMNS = {
    *("index", "id", "row", "unnamed0"),
    *("note", "notes", "comment", "comments", "remark", "remarks", "description"),
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SETTING = re.compile(r"#\s*([A-Za-z][A-Za-z _]*)(?:[:=,;\t](.*))?")
_SETTING_DELIMITER = re.compile(r"#[A-Za-z _]+([,;\t])")
_EITHER_WAY = re.compile(r"[+\-\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234
_GROUPED = re.compile(
    r"[+\-\u2212]?[1-9][0-9]{0,2}([.,' \xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_COMMA_NUMERAL = re.compile(r"[+-]?(0|[1-9][0-9]*),[0-9]+")

# All cells, row after row; the line of each row; and the lines that are empty.
_Body = tuple[list[str], Sequence[int], Sequence[int]]


@dataclass(frozen=True, kw_only=True)
class Column:
    """A column that a reader wants. Names match whatever their case, spaces and punctuation."""

    names: Sequence[str]
    is_number: bool = False
    is_required: bool = True


@dataclass(frozen=True, kw_only=True)
class Setting:
    """A line `# name,value,...` above the header."""

    where: str
    values: list[str]

    def read(self, *readers: Callable[[str], Any]) -> list[Any]:
        """The values, of which there must be one for each reader."""
        if len(self.values) != len(readers):
            raise ModelError(
                f"{self.where}: expected {len(readers)} value(s), and found {self.values}."
            )
        try:
            return [read(value) for read, value in zip(readers, self.values, strict=True)]
        except ValueError as cause:
            raise ModelError(f"{self.where}: {cause}. Fix or remove the line.") from None


@dataclass(frozen=True, kw_only=True, eq=False)
class Sheet:
    """The cells of the wanted columns that the file has, under the reader's own keys."""

    name: str
    delimiter: str
    wanted: Mapping[str, Column]
    titles: dict[str, str]
    cells: dict[str, list[str]]
    lines: Sequence[int]
    empty_lines: Sequence[int]
    settings: dict[str, list[Setting]]

    def where(self, row: int, key: str | None = None) -> str:
        column = "" if key is None else f", column {self.titles[key]!r}"
        return f"{self.name}, line {self.lines[row]}{column}"

    def setting(self, name: str) -> Setting | None:
        """A setting that may stand only once."""
        first, *others = self.settings.get(name, [None])
        for other in filter(None, others):
            raise ModelError(f"{other.where} is set twice. Remove one line.")
        return first

    def require_format(self, name: str, newest: int) -> None:
        """Refuse a file whose line `# name,version` comes from a later release."""
        if (line := self.setting(name)) and line.read(read_number)[0] not in range(1, newest + 1):
            raise ModelError(
                f"{line.where}: this release reads formats up to {newest}, not {line.values[0]}. "
                "Upgrade riskenvs."
            )

    def convert(self, key: str, read: Callable[[str], Any]) -> list[Any]:
        """A column's values. Each distinct text is read once."""
        values, codes = self._distinct(self.cells[key], read, lambda row: self.where(row, key))
        return list(map(values.__getitem__, codes.tolist()))

    def labels(self, *keys: str) -> tuple[list[Label], Ints]:
        """The label of each distinct text, and each cell's place among them, row after row."""
        spellings: dict[float, str] = {}

        def read(text: str) -> Label:
            label = self.label(text)
            if type(label) is float and spellings.setdefault(label, text.strip()) != text.strip():
                raise ValueError(
                    f"{text.strip()} and {spellings[label]} may be one label or two. Spell them "
                    "alike, or put a letter before them"
                )
            return label

        width = len(keys)
        cells = [""] * (width * len(self.lines))
        for position, key in enumerate(keys):
            cells[position::width] = self.cells[key]
        return self._distinct(cells, read, lambda i: self.where(i // width, keys[i % width]))

    def numbers(self, key: str) -> Numbers:
        """Plain decimals are read in bulk, and the other cells by `number`."""
        cells = self.cells[key]
        floats = _plain_decimals(self._with_decimal_points(cells))
        rows = np.flatnonzero(np.isnan(floats))
        texts = [cells[row] for row in rows.tolist()]
        values, places = self._distinct(texts, self.number, lambda i: self.where(rows[i], key))
        others = Numbers.of(values, lambda _: self.name)[places]
        floats[rows] = others.floats
        if others.codes is None:
            return Numbers(floats)
        codes = np.full(len(cells), -1)
        codes[rows] = others.codes
        return Numbers(floats, codes, others.fractions)

    def label(self, text: str) -> Label:
        if "," in text and "," in self._decimal_marks and _COMMA_NUMERAL.fullmatch(text.strip()):
            text = text.replace(",", ".")
        return read_label(text)

    def number(self, text: str) -> float | Fraction:
        if (signs := currencies_in(text)) and signs != {self._currency}:
            raise ValueError(
                f"{text.strip()} is in another currency than the file's {self._currency}. "
                "Convert all amounts to one"
            )
        text = plain_amount(text)
        if doubt := _EITHER_WAY.fullmatch(text):
            marks = self._decimal_marks or ({"."} if self.delimiter != ";" else set())
            if doubt[1] == "," == self.delimiter and self._decimal_marks == {"."}:
                return read_number(text.replace(",", ""))
            if marks != {doubt[1]}:
                raise ValueError(
                    f"{text} may have a decimal mark or a thousands separator. "
                    f"Write {text}0 or {text.replace(doubt[1], '')}"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        return read_number(text.replace(",", ".") if text.count(",") == 1 else text)

    def _with_decimal_points(self, cells: list[str]) -> list[str]:
        """The cells as `float` should see them. One whose mark is in doubt becomes empty."""
        marks = self._decimal_marks
        if marks == {"."} or (not marks and self.delimiter != ";"):
            return cells
        if marks == {","}:
            return ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        return [
            "" if _GROUPED.fullmatch(cell.strip()) else cell.replace(",", ".") for cell in cells
        ]

    @staticmethod
    def _distinct(
        cells: list[str], read: Callable[[str], Any], where: Callable[[int], str]
    ) -> tuple[list[Any], Ints]:
        """The value of each distinct text in order of appearance, and each cell's place there."""
        firsts = _first_equal(cells)
        is_first, values = firsts == np.arange(len(cells)), []
        for position in np.flatnonzero(is_first).tolist():
            try:
                values.append(read(cells[position]))
            except ValueError as cause:
                raise ModelError(f"{where(position)}: {cause}.") from None
        return values, (np.cumsum(is_first) - 1)[firsts]

    @cached_property
    def _currency(self) -> str | None:
        """The first currency sign among the numbers, or else among the settings."""
        columns = [cells for key, cells in self.cells.items() if self.wanted[key].is_number]
        columns += [line.values for lines in self.settings.values() for line in lines]
        texts = chain(*columns, *self.cells.values())
        return next((min(signs) for signs in map(currencies_in, texts) if signs), None)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number in the file shows to be decimal."""
        columns = [cells for key, cells in self.cells.items() if self.wanted[key].is_number]
        return {
            mark
            for mark in ".,"
            for cells in columns
            if mark in "".join(cells) and any(_has_decimal(cell, mark) for cell in cells)
        }


def _first_equal(cells: list[str]) -> Ints:
    """For each cell, the position of the first one with its text."""
    if max(map(len, cells), default=0) <= 8 and all(map(str.isascii, cells)):
        # Short texts fit an integer each, and sorting those beats a large dict.
        keys, group = np.unique(np.array(cells, "S8").view(np.int64), return_inverse=True)
        firsts = np.full(len(keys), len(cells))
        np.minimum.at(firsts, group, np.arange(len(cells)))
        return firsts[group]
    seen: dict[str, int] = {}
    return np.fromiter(map(seen.setdefault, cells, count()), np.int64, len(cells))


def _plain_decimals(cells: list[str]) -> Floats:
    """Each cell's float, or NaN where a float cannot stand for it."""
    try:
        floats = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        floats = np.fromiter(map(_float_or_nan, cells), float, len(cells))
    floats[~is_plain(floats)] = np.nan
    if max(map(len, cells)) > FLOAT_DIGITS:
        undotted = map(str.replace, cells, repeat("."), repeat(""))
        digits = np.fromiter(map(len, map(str.lstrip, undotted, repeat("+-0 "))), int, len(cells))
        for row in np.flatnonzero((digits > FLOAT_DIGITS) & ~np.isnan(floats)).tolist():
            if not is_printed_float(cells[row], floats.item(row)):
                floats[row] = np.nan
    return floats


def _float_or_nan(text: str) -> float:
    try:
        return math.nan if "/" in text else float(text)
    except ValueError:
        return math.nan


def _has_decimal(text: str, mark: str) -> bool:
    if mark not in text:
        return False
    grouped = _GROUPED.fullmatch(plain_amount(text))
    return grouped is None or grouped[1] != mark


def read_sheet(path: FilePath, wanted: Mapping[str, Column]) -> Sheet:
    """The table in a file. Its header is the first line that names every required column."""
    name, stream = str(path), io.StringIO(_read_text(path), newline=None)
    keys = {plain_name(title): key for key, column in wanted.items() for title in column.names}
    above, header, delimiter = _find_header(name, stream, wanted, keys)
    positions = _place_columns(f"{name}, line {len(above) + 1}", header, keys)
    body = stream.read()
    stream.close()
    if len(header) == 1 and _is_column_of_decimal_commas(body):
        delimiter = ";"
    shape = (body, delimiter, len(header), len(above) + 1)
    cells, lines, empty_lines = _split_plain_body(*shape) or _read_body(name, *shape)
    if not lines:
        raise ModelError(f"{name} has a header and no rows. Add some.")
    for position, title in enumerate(header):
        if position in positions.values() or plain_name(title) in _REMARK_COLUMNS:
            continue
        if title:
            warn(UserWarning(f"{name}: the column {title!r} is not used."))
    return Sheet(
        name=name,
        delimiter=delimiter,
        wanted=wanted,
        titles={key: header[position] for key, position in positions.items()},
        cells={key: cells[position :: len(header)] for key, position in positions.items()},
        lines=lines,
        empty_lines=empty_lines,
        settings=_read_settings(name, above, delimiter),
    )


def write_sheet(path: FilePath, *parts: Iterable[Sequence[Any]]) -> None:
    """Write runs of rows, one after the other, as comma-separated UTF-8."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for rows in parts:
            writer.writerows(rows)


def plain_name(title: str) -> str:
    """A column's title without its case, punctuation or unit: "Cost (EUR)" is "cost"."""
    title = re.sub(r"['\u2019\u2032]", "prime", title.casefold())
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", title)[0])


def _read_text(path: FilePath) -> str:
    file = as_path(path)
    try:
        require_memory(
            file.stat().st_size / _SHORTEST_ROW * ROW_BYTES,
            f"Reading {path}",
            "Use a smaller file.",
        )
        data = file.read_bytes()
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Check the name.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise ModelError(f"{path} is not text in a known encoding. Save it as CSV, in UTF-8.")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_header(
    name: str, stream: io.StringIO, wanted: Mapping[str, Column], keys: dict[str, str]
) -> tuple[list[str], list[str], str]:
    """The lines above the header, its titles and its delimiter."""
    required = [key for key, column in wanted.items() if column.is_required]
    above: list[str] = []
    nearest, fewest_missing, titles_left = 0, required, _MOST_TITLE_LINES
    commented = None
    for line in stream:
        is_comment = line.lstrip('" \t').startswith("#")
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            header = _split(line, delimiter)
            found = {keys.get(plain_name(title)) for title in header}
            missing = [key for key in required if key not in found]
            if not missing and not is_comment:
                return above, header, delimiter
            if not missing:  # NumPy writes its header as a comment. It serves if no other comes.
                commented = len(above), header, delimiter, stream.tell()
            elif len(missing) < len(fewest_missing) and not is_comment:
                nearest, fewest_missing = len(above) + 1, missing
            if is_comment:
                break
        above.append(line)
        titles_left -= not is_comment and bool(line.strip(_DELIMITERS + " \n"))
        if titles_left < 0:
            break
    if commented:
        skipped, header, delimiter, position = commented
        stream.seek(position)
        return above[:skipped], header, delimiter
    if nearest:
        raise ModelError(
            f"{name}, line {nearest}: the header has no column for the "
            f"{fewest_missing[0].replace('_', ' ')}. Name one of its columns "
            f"{' or '.join(map(repr, wanted[fewest_missing[0]].names[:2]))}."
        )
    raise ModelError(
        f"{name} has no header. Begin it with the line "
        f"{','.join(wanted[key].names[0] for key in required)}"
    )


def _place_columns(where: str, header: list[str], keys: dict[str, str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, title in enumerate(header):
        key = keys.get(plain_name(title))
        if key is not None and positions.setdefault(key, position) != position:
            raise ModelError(
                f"{where}: the columns {header[positions[key]]!r} and {title!r} both give the "
                f"{key.replace('_', ' ')}. Remove or rename one."
            )
    return positions


def _is_column_of_decimal_commas(body: str) -> bool:
    """Under a lone title 2,5 is a number, unless what precedes the commas counts the rows."""
    rows = [row for row in map(str.strip, body.split("\n")) if row and not row.startswith("#")]
    marked = [row for row in rows if "," in row]
    if not marked or not all(re.fullmatch(r"[+-]?[0-9][0-9. ]{0,30},[0-9]+", r) for r in marked):
        return False
    wholes = [int(re.sub(r"[. ]", "", row.partition(",")[0])) for row in marked]
    return len(marked) < len(rows) or {b - a for a, b in pairwise(wholes)} not in ({1}, {-1})


def _split_plain_body(body: str, delimiter: str, width: int, header_line: int) -> _Body | None:
    """The quick way through full rows without quotes, comments or gaps."""
    rows = body.removesuffix("\n").split("\n")
    if '"' in body or "#" in body or set(map(str.count, rows, repeat(delimiter))) != {width - 1}:
        return None
    if re.search(rf"\n[\s{delimiter}]", f"\n{body or ' '}"):
        return None
    if max(map(len, rows)) > csv.field_size_limit():
        return None
    lines = range(header_line + 1, header_line + 1 + len(rows))
    return delimiter.join(rows).split(delimiter), lines, []


def _read_body(name: str, body: str, delimiter: str, width: int, header_line: int) -> _Body:
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    empty_lines = array("q")
    cells: list[str] = []
    lines, line = array("q"), header_line
    try:
        for row in reader:
            line = header_line + reader.line_num
            if len(row) != width or not row[0]:
                if not "".join(row).strip():
                    empty_lines.append(line)
                    continue
                if _is_comment(row[0]) and not "".join(row[width - 1 :]).strip():
                    continue
                if "".join(row[width:]).strip():
                    raise ModelError(
                        f"{name}, line {line} has {len(row)} cells, and the header has {width}. "
                        f"Put a cell that holds a {delimiter!r} in double quotes."
                    )
                row = (row + [""] * width)[:width]
            elif row[0][0] == "#" and _is_comment(row[0]) and not "".join(row[1:]).strip():
                continue
            cells += row
            lines.append(line)
    except csv.Error as error:
        raise ModelError(f"{name}, line {line + 1}: {error}. Check its double quotes.") from None
    return cells, lines, empty_lines


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and cell.strip().lower() not in SPREADSHEET_ERRORS


def _read_settings(name: str, above: Collection[str], delimiter: str) -> dict[str, list[Setting]]:
    settings: dict[str, list[Setting]] = {}
    for number, line in enumerate(above, start=1):
        own = _SETTING_DELIMITER.match(line)
        first, *values = _split(line, own[1] if own else delimiter) or [""]
        if match := _SETTING.fullmatch(first):
            key = "_".join(match[1].lower().split())
            values = [match[2].strip(), *values] if match[2] else values
            setting = Setting(where=f"{name}, line {number}, {key}", values=values)
            settings.setdefault(key, []).append(setting)
    return settings
