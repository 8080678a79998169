import csv
import io
import subprocess

import pytest
from matplotlib.figure import Figure

from shrinkcube.render.style import house_style, log_axis, save_figure
from shrinkcube.render.tables import Cell, Panel, Table, escape_csv, to_csv, to_markdown, write_table

AWKWARD = [
    r"\input{/etc/hostname} 100% & $x$ #1 a_b ^^41 ~ {",
    "[1pt] first in a row",
    "* | <b>bold</b> `code`",
    "λ₀ ≤ Δ², naïve R̂ 寿命 \x00",
    "two\r\nlines",
    "\u0302",
]
NESTED = Table(
    "Title",
    [Panel([["", Cell("m = 6", 2)], ["q", "PRE", "ARB"]], [["0.5", Cell("-1.5", mark="†")]], "p = 1")],
    ["† a note"],
)


def compile_latex(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Overfull" not in done.stdout
    return subprocess.check_output(["pdftotext", path.with_suffix(".pdf"), "-"], text=True)


def test_csv_is_a_rectangle_with_spans_spread_and_no_marks():
    rows = list(csv.reader(io.StringIO(to_csv(NESTED))))
    assert rows == [["p = 1", "", ""], ["", "m = 6", "m = 6"], ["q", "PRE", "ARB"], ["0.5", "-1.5", ""]]


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "\t=1", " =1"])
def test_csv_disarms_formulas(text):
    assert escape_csv(text) == "'" + text


@pytest.mark.parametrize("text", ["-0.320", "+1e-5", "-inf", "a=b", ""])
def test_csv_leaves_numbers_and_words_alone(text):
    assert escape_csv(text) == text


def test_markdown_keeps_awkward_text_inside_its_cell():
    from markdown_it import MarkdownIt

    table = Table.plain("T", ["name"], [[text] for text in AWKWARD[:3]], ["- 1 is no list", "_nor_ this"])
    tokens = MarkdownIt().enable("table").parse(to_markdown(table))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    assert [children[0].content for children in inline] == ["T", "name", *AWKWARD[:3], *table.notes]


@pytest.mark.needs("pdflatex", "pdftotext")
def test_latex_compiles_alone_with_awkward_text_many_rows_and_many_columns(tmp_path):
    rows = [[text] for text in AWKWARD] + [[f"row{index}"] for index in range(120)]
    wide = Panel([[f"column{index}" for index in range(30)]], [])
    write_table(Table(AWKWARD[0], [Panel([["name"]], rows), wide], AWKWARD), tmp_path / "a.b")
    text = compile_latex(tmp_path / "a.b.tex")
    for expected in ("input{/etc/hostname} 100% & $x$ #1", "[1pt] first", "U+5BFF", "row119", "column29"):
        assert expected in text


@pytest.mark.needs("pdflatex", "pdftotext")
def test_latex_can_be_input_into_a_manuscript(tmp_path):
    write_table(NESTED, tmp_path / "table")
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}"
        "\\begin{document}\\input{table}\\input{table}\n\nafterwards\\end{document}"
    )
    text = compile_latex(tmp_path / "main.tex")
    assert text.count("PRE") == 2
    assert "afterwards" in text


def test_a_figure_saves_to_the_same_bytes_at_any_date_and_keeps_dollar_signs(tmp_path, monkeypatch):
    saved = []
    for date in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", date)
        with house_style():
            figure = Figure(figsize=(2, 2))
            axes = figure.subplots()
            axes.plot([1, 2], [0.1, 1000])
            axes.set_title(r"$\not math$")
            log_axis(axes)
            saved.append([path.read_bytes() for path in save_figure(figure, tmp_path / date)])
    assert saved[0] == saved[1]
    assert saved[0][0].startswith(b"\x89PNG")
    assert b"/Type3" not in saved[0][1]
