"""report.html in a real browser."""

import csv
import json
import re
import shutil
from collections import Counter
from itertools import pairwise

import pytest
from markupsafe import Markup

from shrinkcube import Factor, Gamma, RunError, Study, estimator
from shrinkcube.cube.runs import open_run
from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.report.page import MARKS, percent, write_report
from shrinkcube.studies import PAPER_STUDIES


@pytest.fixture
def visit(browser, tmp_path):
    """Open a copy of a report, away from its folder. No test may end with a request or a script error."""
    faults, pages = [], []

    def open_page(report, width=1280, **options):
        address = shutil.copy(report, tmp_path / "alone.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        page.on("request", lambda r: r.url == address or r.url.startswith("data:") or faults.append(r.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(address)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture(scope="module")
def audit(quick_run):
    with (quick_run / "audit/cells.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.needs("chromium")
def test_it_opens_with_each_papers_verdict_and_shows_every_audited_number(visit, quick_run, audit):
    page = visit(quick_run / "report.html")
    sections = page.eval_on_selector_all("main > section", "all => all.map(each => each.id)")
    assert sections == ["summary", "tables", "figures", "claims", "provenance"]
    for paper in PAPER_STUDIES:
        rows = [row for row in audit if row["paper"] == paper]
        sound = sum(row["verdict"] in ("confirmed", "consistent") for row in rows)
        card = page.text_content(f"#summary-{paper}")
        assert f"{sound:,} of {len(rows):,} printed numbers" in card and "wins at ratios from" in card
        shown = page.eval_on_selector_all(
            f"#tables-{paper} .n:not(.unaudited)",
            """all => all.map(n => [n.dataset.cell, n.dataset.printed, n.querySelector('sup')?.innerText ?? ''])""",
        )
        marks = ["‡" if row["only_at"] else MARKS[row["verdict"]] for row in rows]
        expected = Counter((row["cell"], row["printed"], mark) for row, mark in zip(rows, marks, strict=True))
        assert Counter(map(tuple, shown)) == expected
    for place in ("#account", "#summary-weibull .tally", "#weibull-table_5_1 .tally", "#verdicts"):
        assert re.search("only at .*borrowed h", page.inner_text(place)), place
    page.click("#weibull-table_3_1 td .n.confirmed:has(sup)")
    assert "Confirmed only at the Weibull paper's borrowed h" in page.inner_text("#detail")
    assert page.locator("#tables-bayes img").count() == 1 and not page.locator("#figures-bayes").count()
    assert "at the inferred R₀ = 0.10: true in 64 of 64 cells" in page.inner_text("#claims-bayes")
    assert "our inference" in page.inner_text(".fair")
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(list(quick_run.glob("figures/**/*.png"))) and min(widths) > 0
    assert page.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")


@pytest.mark.needs("chromium")
def test_a_phone_fits_the_page_and_a_number_shows_its_three_values(visit, quick_run, audit):
    page = visit(quick_run / "report.html", width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    cell = "rel_bias at guess_ratio=0.5, r=4, alpha=0.01"
    [row] = [row for row in audit if row["cell"] == cell]
    page.click(f'.n[data-cell="{cell}"]')
    values = [float(text) for text in page.locator("#detail dd").all_inner_texts()]
    assert values == [round(float(row[version]), 3) for version in ("correct", "printed", "replayed")]
    assert row["note"] in page.inner_text("#detail")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowRight")
    assert "guess_ratio=0.5, r=10, alpha=0.05" in page.inner_text("#detail")
    page.keyboard.press("Escape")
    assert page.is_hidden("#detail")


@pytest.mark.needs("chromium")
def test_without_scripts_the_values_are_still_at_hand(visit, quick_run):
    page = visit(quick_run / "report.html", java_script_enabled=False)
    cell = page.locator("#pretest-table_1 td:has(.replayed)").first
    assert "print" in cell.inner_text() and "replay" not in cell.inner_text()
    page.check("#pretest-table_1 input")
    assert "replay" in cell.inner_text()


@pytest.mark.needs("chromium")
def test_the_browsers_search_finds_every_printed_number_in_its_own_cell(visit, quick_run, audit):
    found = visit(quick_run / "report.html").evaluate(
        """[...document.querySelectorAll('.n[data-printed]')].filter(number => {
            const cell = number.parentElement, printed = number.dataset.printed;
            getSelection().collapse(cell, 0);
            const whole = cell.innerText.split(/[^\\de.-]+/).includes(printed);
            return whole && find(printed) && cell.contains(getSelection().anchorNode);
        }).map(number => number.dataset.printed)"""
    )
    assert Counter(found) == Counter(row["printed"] for row in audit)


@pytest.mark.needs("chromium")
def test_a_long_tables_whole_head_stays_in_view_and_its_ranges_stand_apart(visit, quick_run):
    page = visit(quick_run / "report.html")
    table = page.locator("#weibull-table_3_1 table").nth(2)
    for width in (1280, 760):
        page.set_viewport_size({"width": width, "height": 800})
        assert table.evaluate("table => table.offsetWidth > innerWidth") == (width == 760)
        table.evaluate(
            """async table => {
                scrollBy(0, table.getBoundingClientRect().top + 600);
                for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
            }"""
        )
        head = table.locator("thead")
        assert head.bounding_box()["y"] == pytest.approx(page.locator("nav").bounding_box()["height"], abs=3)
        assert re.match(r"p = 1\s+m\s.*PRE", head.inner_text(), re.DOTALL)
    ends = table.locator("tr:has-text('Range of Δ')").first.evaluate(
        """row => [...row.querySelectorAll('td:has(.n)')].map(cell => {
            const text = new Range();
            text.setStart(cell, 0);
            text.setEndBefore(cell.querySelector('small'));
            return [text.getBoundingClientRect().left, text.getBoundingClientRect().right];
        })"""
    )
    assert min(after[0] - before[1] for before, after in pairwise(ends)) > 12


def account(report):
    return Markup(re.search(r'id="account">(.*?)<a ', report.read_text("utf-8"), re.DOTALL)[1]).striptags()


def test_the_opening_accounts_for_every_printed_number(quick_run, audit):
    opening = account(quick_run / "report.html")
    counts = {word: int(count) for count, word in re.findall(r"(\d+) are (\w+)", opening)}
    assert counts == Counter(row["verdict"].replace("misprint", "misprinted") for row in audit)
    assert f"recomputed {sum(counts.values()):,} numbers printed in 5 papers" in opening


@pytest.mark.parametrize(
    ("estimators", "r", "expected"),
    [
        (
            "oracle mle location_free",
            [4, 10],
            "150 numbers printed in one paper: 40 are confirmed, 80 are replayed by a named slip or rounding, "
            "1 is misprinted, and 29 are unexplained.",
        ),
        ("oracle", [4, 10], "and 1 is misprinted. None is unexplained. This run leaves out 1 printed table."),
        ("oracle", 4, "This run leaves out 2 printed tables."),
    ],
)
def test_the_opening_of_a_partial_run(quick_run, run_of, tmp_path, estimators, r, expected):
    shutil.copytree(quick_run / "figures/studies/pretest", tmp_path / "figures/studies/pretest")
    run = run_of("pretest", estimators.split(), ["exact"], r=r)
    tabulate_paper(run, "pretest", tmp_path)
    assert account(*write_report(run, tmp_path)).endswith(expected)


def test_the_same_results_give_the_same_bytes_anywhere(quick_run, tmp_path):
    for folder in ("audit", "checks", "figures"):
        shutil.copytree(quick_run / folder, tmp_path / folder)
    run = open_run(quick_run)
    [path] = write_report(run, tmp_path)
    assert path.read_bytes() == (quick_run / "report.html").read_bytes()
    assert str(quick_run.parent) not in path.read_text(encoding="utf-8")

    run.config = {"studies": {"pretest": run.config["studies"]["pretest"]}}
    write_report(run, tmp_path)
    assert re.findall(r'id="(?:summary|study)-(\w+)"', path.read_text(encoding="utf-8")) == ["pretest"] * 2

    (tmp_path / "audit/pretest.json").write_text("{")
    with pytest.raises(RunError, match=r"pretest\.json: it is damaged"):
        write_report(run, tmp_path)


@pytest.mark.needs("chromium")
def test_a_plug_in_study_has_a_place_and_its_text_stays_text(visit, run_of, drawn, tmp_path):
    text = '</style><b id="made">{{ 7 }} & $x$</b>'
    study = Study(
        "mine",
        title=text,
        citation=text,
        factors=[Factor("ratio", [0.5, 1, 2], doc=text), Factor("kind", [text], [text])],
        law={"s": lambda: Gamma(4)},
        truth=lambda: 1.0,
        baseline="mean",
        guess_axis="ratio",
    )

    @estimator(study)
    def mean(s):
        return s / 4

    @estimator(study, oracle=True)
    def pulled(mean, ratio, kind):
        return (mean + ratio) / 2 * 400 / (400 - mean)

    pulled.function.__doc__ = text
    run = run_of(study, ["mean", "pulled"])
    drawn(run)
    (tmp_path / "checks").mkdir()
    (tmp_path / "checks/mine.json").write_text(json.dumps({"passed": False, "summary": text}))
    page = visit(write_report(run, tmp_path)[0])
    assert page.locator("#made, #tables, #claims").count() == 0
    assert page.inner_text(".alert") == f"The cross-check of mine failed. {text}"
    card = page.inner_text("#plugins-mine")
    assert "pulled (oracle)" in card and card.count(text) >= 3 and "wins from" in card
    assert "Warning: pulled has a pole at s=1600" in card
    assert page.locator("#study-mine img").count() == 2


def test_a_share_is_never_rounded_to_all_or_none():
    shares = [percent(share).replace("\u00a0", " ") for share in (0, 0.001, 0.5, 0.999, 1)]
    assert shares == ["0 %", "<1 %", "50 %", ">99 %", "100 %"]
