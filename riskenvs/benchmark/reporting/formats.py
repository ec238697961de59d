"""Tables as text, Markdown, LaTeX and CSV. In each, a name stays text whatever it holds."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from riskenvs.benchmark.reporting.tables import ReportTable

# A hyphen or a full stop has a meaning only at the start of a line, where no name stands.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$#!@]|:(?=\S)|(?<=www)\.")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "†": r"$\dagger$",  # Some installations have \dag only as a Type 3 font.
    "±": r"$\pm$",
}
_ROOMY_COLUMNS = {"text": 10, "latex": 6}  # A table with more has narrower gaps.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # Also in their full-width forms.


def plain(text: str) -> str:
    """On one line, and without codes that a terminal would obey."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def as_text(table: ReportTable) -> str:
    gap = " " if len(table.rows[0]) > _ROOMY_COLUMNS["text"] else "  "
    return "\n".join([plain(table.title), *map(gap.join, _aligned(table))]) + "\n"


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", plain(text))


def as_markdown(table: ReportTable) -> str:
    header, *body = table.rows
    rows = [[*map(markdown_text, header)]]
    rows.append(["---"] * table.labels + ["--:"] * (len(header) - table.labels))
    for row in body:
        figures = [cell.replace("*", r"\*") for cell in row[table.labels :]]
        rows.append([*map(markdown_text, row[: table.labels]), *figures])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([f"## {markdown_text(table.title)}", "", *lines]) + "\n"


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in plain(text))
    escaped = re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # These pairs are ligatures.
    # The line break or rule before a row would take a leading [ or * as its own argument.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def as_latex(table: ReportTable) -> str:
    """A `tabular` with the rules of booktabs, to be placed with \\input."""
    header, *body = table.rows
    rows = [[*map(latex_text, header)]]
    for row in body:
        figures = [re.sub(r"(?<!e)-(?=\d)", "$-$", cell) for cell in row[table.labels :]]
        figures = [cell.replace("±", _LATEX["±"]) for cell in figures]
        rows.append([*map(latex_text, row[: table.labels]), *figures])
    first, *lines = (" & ".join(row) + r" \\" for row in rows)
    columns = "l" * table.labels + "r" * (len(header) - table.labels)
    if len(header) > _ROOMY_COLUMNS["latex"]:
        columns = "@{}" + r"@{\hspace{0.5em}}".join(columns) + "@{}"
    top = [f"% {plain(table.title)}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    return "\n".join([*top, first, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Text is quoted, so that a spreadsheet that splits at semicolons keeps a name whole."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return out.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        text = plain(value)
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    return None if isinstance(value, float) and math.isnan(value) else value


def _aligned(table: ReportTable) -> Iterable[list[str]]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    if table.labels == len(widths):
        widths[-1] = 0
    for row in table.rows:
        yield [
            plain(cell).ljust(width) if column < table.labels else plain(cell).rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
