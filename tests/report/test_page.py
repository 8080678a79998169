"""report.html in a real browser."""

import csv
import json
import re
import shutil
from collections import Counter

import pytest

from shrinkcube import Factor, Gamma, RunError, Study, estimator
from shrinkcube.cube.runs import open_run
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
            """all => all.map(n => [n.dataset.cell, n.querySelector('[data-is=printed]').textContent,
                                    n.querySelector('sup')?.innerText ?? ''])""",
        )
        expected = Counter((row["cell"], row["printed"], MARKS[row["verdict"]]) for row in rows)
        assert Counter((cell, printed.replace("−", "-"), mark) for cell, printed, mark in shown) == expected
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
    values = [float(text.replace("−", "-")) for text in page.locator("#detail dd").all_inner_texts()]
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
    number = page.locator("#pretest-table_1 .n.replayed").first
    assert (
        number.locator("[data-is=printed]").is_visible() and number.locator("[data-is=replayed]").is_hidden()
    )
    page.check("#pretest-table_1 input")
    assert number.locator("[data-is=replayed]").is_visible()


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
