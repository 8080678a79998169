"""The explorer's page, driven through its widgets without a browser."""

import csv
import json
import random
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from explorer_pages import control, downloaded, text
from panel import widgets
from panel.pane import Bokeh
from plain_reduction import plainly_reduced
from typer.testing import CliRunner

from shrinkcube import UsageError, explore
from shrinkcube.cli import app
from shrinkcube.cube.runs import open_results
from shrinkcube.cube.stored import StoredCube
from shrinkcube.explorer import cells as reading
from shrinkcube.explorer.page import Page
from shrinkcube.papers.places import printed_cells
from shrinkcube.render import plotting, style

STUDIES = ["two_stage", "pretest", "two_parameter", "bayes_rate", "bayes_reliability", "weibull_shape"]


def move_any_control(page, rng):
    movable = (widgets.Select, widgets.IntSlider, widgets.CheckBoxGroup, widgets.MultiChoice)
    offered = page.layout.select(lambda each: isinstance(each, movable))[1:]  # the first is the study
    widget = rng.choice([each for each in offered if each.visible and not each.disabled])
    if isinstance(widget, widgets.IntSlider):
        widget.value = rng.randint(0, widget.end)
    elif isinstance(widget, widgets.Select):
        widget.value = rng.choice([each for each in widget.values if each not in ("box", "zip")])
    else:
        widget.value = rng.sample(widget.values, rng.randint(0, min(len(widget.values), 4)))


@pytest.mark.slow
@pytest.mark.parametrize("study", [*STUDIES, "weibull_sampled"])
def test_after_any_moves_the_chart_the_address_the_csv_and_the_command_agree_with_the_cube(
    quick_run, study, monkeypatch, tmp_path
):
    page, rng, drawn = Page(quick_run, f"study={study}"), random.Random(study), []
    for _ in range(12):
        move_any_control(page, rng)
        if "a log scale cannot show" in text(page, "message"):
            control(page, "Scale").value = ""
        assert not text(page, "message"), page.view
    view, rows = page.view, page.cells.rows
    assert Page(quick_run, f"http://127.0.0.1:5006/?{view.query()}").view == view
    store = quick_run / f"cubes/{study}/{view.methods[0]}.zarr"
    for name, own in rows.groupby("estimator"):
        array = xr.open_zarr(store, group=name, consolidated=False, chunks=None)[view.measure]
        array = array.sel({dim: level for dim, level in view.held.items() if dim in array.dims}).compute()
        array = array.sel(region=["R2"]) if "region" in view.over else array  # R1 is an oracle
        better = {"rel_bias": "nearer"}.get(view.measure, "more" if "efficiency" in view.measure else "less")
        array = plainly_reduced(array, view.over, better)
        stored = [array.sel({dim: at[dim] for dim in array.dims}).item() for at in own["at"][:50]]
        size = np.abs if view.over else np.array
        np.testing.assert_allclose(size(own["value"][:50]), size(stored), rtol=1e-10 * bool(view.over))
    if view.chart != "best":
        listed = [row[view.measure] for row in downloaded(page) if row.get("method") != "simulated"]
        np.testing.assert_array_equal(
            np.unique([float(each or "nan") for each in listed]), np.unique(rows["value"])
        )

    describe = plotting._describe
    monkeypatch.setattr(plotting, "_describe", lambda *given: (drawn.extend(given[1]), describe(*given)))
    monkeypatch.setattr(style, "figure_bytes", lambda *_: b"")
    monkeypatch.chdir(tmp_path)
    assert (
        not CliRunner()
        .invoke(app, shlex.split(view.command(page.path))[1:], catch_exceptions=False)
        .exit_code
    )
    for theirs, ours in zip(drawn, chain(*page.cells.slices.values()), strict=True):
        np.testing.assert_array_equal(theirs[view.measure].squeeze(), ours[view.measure].squeeze())


def test_a_failed_cross_check_is_shown(quick_run, tmp_path):
    for part in ("provenance", "checks", "cubes/bayes_rate"):
        shutil.copytree(quick_run / part, tmp_path / part)
    assert "cross-check" not in text(Page(tmp_path, "study=bayes_rate"), "message")
    (tmp_path / "checks/bayes_rate.json").write_text(
        json.dumps({"passed": False, "summary": "They <differ>."})
    )
    assert "The cross-check failed. They &lt;differ&gt;." in text(
        Page(tmp_path, "study=bayes_rate"), "message"
    )


def test_each_printed_cell_has_the_place_of_its_correct_value(quick_run):
    run, groups = open_results(quick_run), {}
    cells = printed_cells(run)
    for each in cells:
        key = each.place.study, each.place.estimator, each.place.measure
        if key not in groups:
            groups[key] = run.cube(key[0], "exact", key[1])[key[2]].compute()
        array = groups[key]
        at = tuple(
            [f"{x:g}" if x != str(x) else x for x in array[dim].values].index(each.at[dim])
            for dim in array.dims
        )
        value = array.values[at]
        assert each.place.convert(each.correct, value) == pytest.approx(
            value, rel=1e-6, abs=1e-9, nan_ok=True
        )
    with (quick_run / "audit/cells.csv").open(encoding="utf-8") as file:
        quantities = Counter(row["cell"].split()[0] for row in csv.DictReader(file))
    no_cell = ("over_thompson", "efficiency_pct_location_free", "peak_efficiency")
    assert len(cells) == quantities.total() - sum(map(quantities.get, no_cell))


def test_a_printed_percentage_is_shown_in_the_cubes_unit_with_its_verdict(quick_run):
    printed = Page(quick_run, "study=pretest&at.r=4&at.alpha=0").cells.printed
    [row] = printed[printed["cell"] == "guess_ratio = 0.5"].to_dict("records")
    assert (row["printed"], row["verdict"]) == (1.56, "confirmed")
    assert row["printed_text"].startswith("Printed as 156 in Table 2, which is 1.560 here. Confirmed: ")
    assert row["name"] == "oracle (needs the truth)"


def test_a_printed_number_has_the_colour_of_its_curve(quick_run):
    chart = Page(quick_run, "study=bayes_rate").layout.select(Bokeh)[0].object
    lines, printed = (chart.select_one({"name": name}).data for name in ("lines", "printed"))
    thompson, bayes = lines["colour"]
    assert set(printed["colour"]) == {bayes} != {thompson}


def test_the_colour_bar_is_centred_at_1_and_says_when_values_pass_its_end(quick_run):
    page = Page(quick_run, "study=pretest&estimator=oracle&chart=heat-map&at.r=4")
    labels = page.layout.select(Bokeh)[0].object.select_one({"name": "scale"}).major_label_overrides
    assert page.cells.rows["value"].min() > 0.1 and page.cells.rows["value"].max() > 10
    assert [labels[place] for place in (0, 0.5, 1)] == ["0.1", "1", "≥ 10"]


def test_infinite_and_undefined_cells_give_their_reasons(quick_run):
    page = Page(quick_run, "study=bayes_rate&at.r=2")
    assert dict(zip(page.cells.rows["estimator"], page.cells.rows["text"], strict=True)) == {
        "thompson": "undefined: the estimator and the baseline both have an infinite risk",
        "bayes": "infinite: the baseline's risk is infinite",
    }
    assert "risk is infinite" in text(page, "notes") and "both have an infinite risk" in text(page, "notes")


def test_the_best_estimators_download(quick_run):
    rows = downloaded(Page(quick_run, "study=bayes_rate&chart=best&at.k=0.5&at.c=3"))
    best = {(row["r"], row["truth_ratio"]): row["best"] for row in rows}
    assert (best["2", "1"], best["6", "1"], best["8", "0.5"]) == ("bayes", "thompson", "mle (the baseline)")


def test_a_view_reads_only_its_own_chunks(quick_run, monkeypatch):
    page, keys, read = Page(quick_run, "study=bayes_rate&estimator=bayes&method=exact"), [], StoredCube.read
    monkeypatch.setattr(StoredCube, "read", lambda cube, key: (keys.append(key), read(cube, key))[1])
    control(page, "r").value = 3
    assert [key for key in keys if "/c." in key] == ["bayes/efficiency/c.0.0.0"]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("study=nothing", "unknown study"),
        ("study=bayes_rate&at.r=5", "r has no level 5"),
        ("study=bayes_rate&at.rr=4", "unknown factor"),
        ("study=bayes_rate&measure=<i>", "unknown measure &#x27;&lt;i&gt;"),
        ("r=4", "unknown part of an address"),
    ],
)
def test_a_wrong_address_says_so_above_the_default_view(quick_run, query, words):
    page = Page(quick_run, query)
    assert words in text(page, "message") and page.cells


def test_too_large_a_view_is_refused_and_the_controls_still_work(quick_run, monkeypatch):
    monkeypatch.setattr(reading, "MAX_ROWS", 25)
    page = Page(quick_run, "study=bayes_rate&chart=heat-map")
    assert "40 cells is past the page" in text(page, "message") and page.cells is None
    control(page, "Chart").value = "curves"
    assert page.cells and not text(page, "message")


def test_a_study_with_damaged_metadata_leaves_the_others_open(quick_run, tmp_path):
    for part in ("provenance", "cubes/bayes_rate/exact.zarr", "cubes/pretest"):
        shutil.copytree(quick_run / part, tmp_path / part)
    (tmp_path / "cubes/pretest/exact.zarr/plugin/efficiency/zarr.json").write_text("{}")
    (tmp_path / "audit").mkdir()
    (tmp_path / "audit/cells.csv").write_text("a,b\n1,2\n")
    page = Page(tmp_path)
    assert "is not a finished cube" in text(page, "message") and "cells.csv is damaged" in text(
        page, "message"
    )
    control(page, "Study").value = "pretest"
    assert "does not match its checksum" in text(page, "message")
    control(page, "Study").value = "bayes_rate"
    assert page.view.methods == ["exact"] and page.cells


def test_a_cube_left_by_an_earlier_config_is_never_shown(quick_run, tmp_path):
    for part in ("provenance", "cubes/bayes_rate"):
        shutil.copytree(quick_run / part, tmp_path / part)
    record = json.loads((tmp_path / "provenance/run.json").read_text())

    def page_awaiting(method):
        record["cubes"]["bayes_rate"][method] = "the fingerprint of a newer config"
        (tmp_path / "provenance/run.json").write_text(json.dumps(record))
        return Page(tmp_path, "study=bayes_rate")

    assert list(page_awaiting("simulated").cells.slices) == ["exact"]
    page = page_awaiting("exact")
    assert page.cells is None and "the run is unfinished" in text(page, "message")


def test_a_lone_cube_and_the_first_releases_archive_open(quick_run):
    assert Page(quick_run / "cubes/pretest/simulated.zarr").view.methods == ["simulated"]
    page = Page(Path(__file__).parents[1] / "archive/format_1.zip", "study=bayes_rate")
    assert "halfway" in page.view.estimators and page.cells
    with pytest.raises(UsageError, match="does not exist"):
        explore(quick_run / "nothing")


def test_an_estimator_is_marked_at_the_level_where_it_is_an_oracle():
    page = Page(Path(__file__).parents[1] / "archive/format_1.zip", "study=two_stage&by=")
    assert page.view.held["region"] == "R2" and "oracle" not in text(page, "key") + text(page, "notes")
    control(page, "region").value = 0
    assert "shrunken (oracle)" in text(page, "key") and "uses the unknown truth" in text(page, "notes")


def test_without_the_extra_the_command_says_what_to_install():
    program = "import sys; sys.modules['panel'] = None; from shrinkcube import cli, explore; cli.main()"
    done = subprocess.run([sys.executable, "-c", program, "explore"], capture_output=True, text=True)
    assert done.returncode == 2 and "needs the explore extra" in done.stderr
