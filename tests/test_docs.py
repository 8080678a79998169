"""The manual's examples run, its links lead somewhere, and its search finds the explanations."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import shrinkcube
from shrinkcube.cli import COMMANDS
from shrinkcube.config.resolve import load

CHECKOUT = Path(__file__).parents[1]
PAGES = [
    CHECKOUT / "README.md",
    CHECKOUT / "CONTRIBUTING.md",
    CHECKOUT / "config/README.md",
    *sorted((CHECKOUT / "docs").rglob("*.md")),
]


def test_the_api_page(quick_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(quick_run)
    page = CHECKOUT / "docs/api.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 10
    assert result.failed == 0
    assert all(f"`{name}" in page.read_text() and getattr(shrinkcube, name) for name in shrinkcube.__all__)


def test_the_fits_page_quotes_its_example_which_corrects_the_bias():
    example = CHECKOUT / "docs/examples/weibull_bootstrap.py"
    quoted = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/fits.md").read_text(), re.S)[0]
    assert all(part in example.read_text() for part in quoted.split("\n\n\n"))
    study = runpy.run_path(str(example))["bootstrapped"]
    usual, corrected = (shrinkcube.risk_grid(study, x, replicates=30, n=10) for x in ("mle", "corrected"))
    # Thoman, Bain and Antle's factor that removes the bias is 0.859 for ten lives.
    assert ((1 + corrected.rel_bias) / (1 + usual.rel_bias)).item() == pytest.approx(0.84, abs=0.08)


def test_the_references_name_every_public_name_and_command():
    reference, commands = ((CHECKOUT / f"docs/{name}.md").read_text() for name in ("reference", "commands"))
    assert sorted(re.findall(r":: shrinkcube\.(\w+)", reference)) == shrinkcube.__all__
    assert sorted(re.findall(r"`(\w+)`", commands)) == sorted(COMMANDS)


def test_the_rule_graph_has_every_rule():
    graph = (CHECKOUT / "docs/rule_graph.svg").read_text()
    assert not [
        path.stem for path in (CHECKOUT / "workflow/scripts").glob("*.py") if f">{path.stem}" not in graph
    ]


def test_the_tour_names_real_files():
    paths = re.findall(r"`(\w+/[\w/.]+)`", (CHECKOUT / "CONTRIBUTING.md").read_text())
    assert len(paths) > 10
    assert not [
        x for x in paths if not (CHECKOUT / x).exists() and not (CHECKOUT / "src/shrinkcube" / x).exists()
    ]


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())["version"] == shrinkcube.__version__


def test_the_config_example(tmp_path, cli):
    [example] = re.findall(r"```yaml\n(.*?)```", (CHECKOUT / "docs/configuration.md").read_text(), re.S)
    (tmp_path / "my.yaml").write_text(example)
    cli("new", "mine", "--study", "bayes_rate", cwd=tmp_path)
    assert len(load(tmp_path / "my.yaml").config["studies"]["bayes_rate"]["grid"]["truth_ratio"]) == 36


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


FIRST_FOUND = {
    "censoring": "Censoring",
    "censored": "Censoring",
    "efficiency": "Judging an estimator",
    "guess": "Guesses and shrinkage",
    "Weibull": "Exponential and Weibull lives",
    "cluster": "Many cores and clusters",
    "plug-in": "Plug-ins",
}


@pytest.mark.slow
@pytest.mark.needs("chromium")
def test_the_search_finds_the_explanation_first(browser, tmp_path):
    subprocess.run([sys.executable, "-m", "sphinx", "--quiet", CHECKOUT / "docs", tmp_path], check=True)
    page = browser.new_page()
    for word, heading in FIRST_FOUND.items():
        page.goto(f"{(tmp_path / 'search.html').as_uri()}?q={word}")
        page.locator("ul.search a").first.click()
        assert page.locator("section:has(> :target) > :is(h1, h2)").inner_text().startswith(heading), word
