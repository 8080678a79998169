"""A table of plain text, and its CSV, Markdown and LaTeX forms.

Cells hold text, never markup: each writer escapes what its format would otherwise act on.
"""

import csv
import io
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from shrinkcube.files import write_file


@dataclass(frozen=True)
class Cell:
    """Text across `span` columns. A `mark` points to a note; CSV leaves it out, to keep numbers numbers.

    LaTeX sets a standard `error` on a line below the text, so that a wide table stays legible.
    """

    text: str = ""
    span: int = 1
    mark: str = ""
    bold: bool = False
    error: str = ""


Row = Sequence[Cell | str]


@dataclass(frozen=True)
class Panel:
    """One block of a table. A rule is drawn above each row whose index is in `breaks`."""

    header: Sequence[Row]
    rows: Sequence[Row]
    heading: str = ""
    breaks: Sequence[int] = ()

    @cached_property
    def width(self) -> int:
        return max((sum(cell.span for cell in _cells(row)) for row in (*self.header, *self.rows)), default=1)


@dataclass(frozen=True)
class Table:
    title: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()

    @classmethod
    def plain(
        cls, title: str, columns: Sequence[str], rows: Iterable[Row], notes: Sequence[str] = ()
    ) -> "Table":
        """A table with one panel and one header row."""
        return cls(title, [Panel([columns], list(rows))], notes)


def _cells(row: Row) -> list[Cell]:
    return [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]


def _without_spans(row: Row, width: int, *, repeat: bool = False) -> list[Cell]:
    """The row with one cell a column, for formats that have no spans."""
    cells = []
    for cell in _cells(row):
        cells += [cell] + [cell if repeat else Cell()] * (cell.span - 1)
    return cells + [Cell()] * (width - len(cells))


_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)


def escape_csv(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if runs and not _NUMBER.fullmatch(text) else text


def to_csv(table: Table) -> str:
    """The table as CSV: its panels one under another, as a rectangle, without title or notes."""
    width = max((panel.width for panel in table.panels), default=1)
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for panel in table.panels:
        heading = [_without_spans([panel.heading], width)] if panel.heading else []
        header = [_without_spans(row, width, repeat=True) for row in panel.header]
        for row in (*heading, *header, *(_without_spans(row, width) for row in panel.rows)):
            # The csv module quotes only the line ends that it writes itself.
            writer.writerow(re.sub(r"\r\n?", "\n", escape_csv(cell.text)) for cell in row)
    return out.getvalue()


def escape_markdown(text: str) -> str:
    """Text that stays text inside a line of Markdown."""
    # An underscore between two letters or digits never starts emphasis, and factor names are full of them.
    special = r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, lambda found: "\\" + found[0], " ".join(text.split()))


def _markdown_paragraph(text: str) -> str:
    return re.sub(r"^(\d*)([-+=.)])(?=[-\s=]|$)", r"\1\\\2", escape_markdown(text))


def to_markdown(table: Table) -> str:
    """The table as Markdown pipe tables. Those have one header row, so further ones are set in bold below it."""
    blocks = [f"## {escape_markdown(table.title)}"] if table.title else []
    for panel in table.panels:
        if panel.heading:
            blocks.append(f"### {escape_markdown(panel.heading)}")
        first, *further = panel.header or [[]]
        width = panel.width
        lines = [_markdown_row(_without_spans(first, width, repeat=True)), "|" + " ---: |" * width]
        lines += [_markdown_row(_without_spans(row, width, repeat=True), bold=True) for row in further]
        lines += [_markdown_row(_without_spans(row, width)) for row in panel.rows]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, *map(_markdown_paragraph, table.notes)]) + "\n"


def _markdown_row(cells: list[Cell], *, bold: bool = False) -> str:
    def written(cell: Cell) -> str:
        text = escape_markdown(cell.text + cell.mark)
        text = f"**{text}**" if text and (bold or cell.bold) else text
        return f"{text} ({escape_markdown(cell.error)})" if cell.error else text

    return "| " + " | ".join(map(written, cells)) + " |"


_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
            "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
_MATH = {
    **{letter: "\\" + name for letter, name in _GREEK.items()},
    **{digit: f"{{}}_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{digit: f"{{}}^{value}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{"<": "<", ">": ">", "|": "|", "−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx"},
    **{"×": r"\times", "÷": r"\div", "±": r"\pm", "·": r"\cdot", "∞": r"\infty", "√": r"\surd", "µ": r"\mu"},
    **{"→": r"\rightarrow", "↓": r"\downarrow", "†": r"{}^\dagger", "‡": r"{}^\ddagger", "°": r"{}^\circ"},
    **{"\\": r"\backslash", "{": r"\{", "}": r"\}", "~": r"\sim", "⁻": "{}^-"},
}
_LATEX = {
    **{sign: f"${math}$" for sign, math in _MATH.items()},
    **{sign: "\\" + sign for sign in "&%#_"},
    # Braces keep a bracket or star at the start of a row from being read as an argument of the row's end.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{"$": r"\symbol{36}", "^": r"\^{}", '"': r"\texttt{\symbol{34}}", "`": r"\`{}", "…": r"\dots{}"},
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)

_PLAIN = re.compile(r"-?[0-9.]*[0-9]|[A-Za-z0-9]*")


def escape_latex(text: str) -> str:
    """Text that plain pdflatex sets as it reads. A character with no glyph there shows its code point."""
    if _PLAIN.fullmatch(text):
        return text.replace("-", "$-$")
    pieces: list[str] = []
    for letter in re.sub(r"(?<![\w-])-(?=\.?\d|inf\b)", "−", " ".join(text.split())):
        decomposed = unicodedata.normalize("NFD", letter)
        known = all(part.isascii() or part in _ACCENTS for part in decomposed)
        for part in decomposed if known and letter not in _LATEX else letter:
            if part in _ACCENTS and pieces:
                pieces[-1] = f"\\{_ACCENTS[part]}{{{pieces[-1]}}}"
            elif part in _LATEX:
                pieces.append(_LATEX[part])
            else:
                pieces.append(
                    part if part.isascii() and part.isprintable() else f"{{[}}U+{ord(part):04X}{{]}}"
                )
    return re.sub(r"-(?=-)", "-{}", "".join(pieces)) if "--" in text else "".join(pieces)


_ROWS_A_PAGE = 52

# LaTeX sets \@nodocument to \relax once a document has begun, which tells the two uses apart.
_OPENING = r"""% Compile this file as it is, or \input it into a document that loads booktabs and graphicx.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\shrinkcubeopen{}\def\shrinkcubeclose{}
\else
  \def\shrinkcubeopen{\documentclass{article}\usepackage[a4paper,margin=15mm]{geometry}
    \usepackage{booktabs,graphicx}\pagestyle{empty}\begin{document}}
  \def\shrinkcubeclose{\end{document}}
\fi
\shrinkcubeopen
"""


def to_latex(table: Table) -> str:
    """The table as LaTeX that compiles alone and can be \\input. Wide panels shrink to fit; long ones continue."""
    ruled = [(panel, set(panel.breaks)) for panel in table.panels]
    pages = [(panel, rows, breaks) for panel, breaks in ruled for rows in _pages(panel)]
    blocks = []
    for number, (panel, rows, breaks) in enumerate(pages):
        title = rf"\textbf{{{escape_latex(table.title)}}}\par\smallskip" if number == 0 else ""
        lines = [r"\noindent\begin{minipage}{\linewidth}\centering\small", title]
        if panel.heading:
            lines.append(escape_latex(panel.heading) + r"\par\smallskip")
        lines += [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(panel, rows, breaks),
            r"\end{minipage}\par\bigskip",
        ]
        blocks.append("\n".join(filter(None, lines)))
    blocks += [rf"{{\footnotesize\noindent {escape_latex(note)}\par}}" for note in table.notes]
    return _OPENING + "\n\n".join(blocks) + "\n\\shrinkcubeclose\n"


def _pages(panel: Panel) -> Iterator[range]:
    """Row indices that fit a page, ending at a rule where there is one."""
    start, count, rules = 0, len(panel.rows), [0, *sorted(panel.breaks)]
    has_errors = any(cell.error for row in panel.rows for cell in _cells(row))
    while count - start > (most := _ROWS_A_PAGE // 2 - 2 if has_errors else _ROWS_A_PAGE):
        rule = rules[bisect_right(rules, start + most) - 1]
        yield range(start, start := rule if rule > start else start + most)
    yield range(start, count)


def _tabular(panel: Panel, rows: range, breaks: set[int]) -> Iterator[str]:
    width = panel.width
    yield rf"\begin{{tabular}}{{{'r' * width}}}\toprule"
    for row in panel.header:
        yield _latex_row(row)
        column = 1
        for cell in _cells(row):
            if cell.span > 1 and cell.text and row is not panel.header[-1] and column > 1:
                yield rf"\cmidrule(lr){{{column}-{column + cell.span - 1}}}"
            column += cell.span
    for index in rows:
        if index in breaks or (index == rows.start and panel.header):
            yield r"\midrule"
        errors = [
            cell.error and rf"\scriptsize({escape_latex(cell.error)})" for cell in _cells(panel.rows[index])
        ]
        below = "[-2pt]\n" + " & ".join(errors) + r" \\[2pt]" if any(errors) else ""
        yield _latex_row(panel.rows[index]) + below
    yield r"\bottomrule\end{tabular}}"


def _latex_row(row: Row) -> str:
    texts = []
    for cell in _cells(row):
        # A mark hangs in the gap between columns, so that digits stay aligned.
        text = escape_latex(cell.text) + (rf"\rlap{{{escape_latex(cell.mark)}}}" if cell.mark else "")
        text = rf"{{\boldmath\textbf{{{text}}}}}" if cell.bold else text
        texts.append(rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}" if cell.span > 1 else text)
    return " & ".join(texts) + r" \\"


# The writer of each format, by the suffix of its files.
WRITERS = {".csv": to_csv, ".md": to_markdown, ".tex": to_latex}


def write_table(table: Table, stem: Path) -> list[Path]:
    """Write STEM.csv, STEM.md and STEM.tex, and return their paths."""
    return [write_file(Path(f"{stem}{suffix}"), writer(table)) for suffix, writer in WRITERS.items()]


def panels_json(
    panels: Sequence[Panel], more: Callable[[Cell], dict[str, Any]] = lambda cell: {}
) -> list[dict[str, Any]]:
    """Panels as the report reads them. `more` gives further keys of each cell, and is called in reading order."""

    def rows_json(rows: Sequence[Row]) -> list[list[dict[str, Any]]]:
        return [
            [{"text": x.text, "span": x.span} | stressed(x) | more(x) for x in _cells(row)] for row in rows
        ]

    def stressed(cell: Cell) -> dict[str, Any]:
        return {"bold": cell.bold, "error": cell.error} if cell.bold or cell.error else {}

    return [
        {
            "heading": panel.heading,
            "header": rows_json(panel.header),
            "rows": rows_json(panel.rows),
            "breaks": list(panel.breaks),
        }
        for panel in panels
    ]
