"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest

import shrinkcube
from shrinkcube.config.resolve import load

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", CHECKOUT / "config/README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]


def test_the_api_page(quick_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(quick_run)
    page = CHECKOUT / "docs/api.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 10
    assert result.failed == 0
    assert all(f"`{name}" in page.read_text() and getattr(shrinkcube, name) for name in shrinkcube.__all__)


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
