"""`shrinkcube explore` in Chromium."""

import csv
import http.client
import os
import re
import shutil
import signal
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import xarray as xr
from explorer_pages import serving
from playwright.sync_api import expect

from shrinkcube import open_cube

pytestmark = pytest.mark.needs("chromium")
expect.set_options(timeout=60_000)

# The chart on the screen, and one of its sources of data.
FIND = """const plot = [...Bokeh.index.all_views()].find(view => view.model.type == "Figure" && view.el.isConnected)
    const data = plot?.model.renderers.map(each => each.data_source).find(each => each.name == name)?.data"""
DATA = f"([name, column]) => {{ {FIND}; return data && plot.is_idle && Array.from(data[column]) }}"
# Where the first point of a source is on the screen.
PLACE = f"""name => {{ {FIND}
    const box = plot.el.getBoundingClientRect()
    return [box.x + plot.frame.x_scale.compute(data.x[0]), box.y + plot.frame.y_scale.compute(data.y[0])]
}}"""
LOG_LABELS = """[...Bokeh.index.all_views()].find(view => view.model.type == "LogAxis" && view.el.isConnected)
    .tick_coords.major[1]"""
MARKUP = "<img src=x onerror=window.ran=1>$$x$$"
PLUGIN = f"""
import os
from shrinkcube import Factor, Gamma, Study, estimator

open(os.environ["PLUGIN_RAN"], "w").close()
TEXT = {MARKUP!r}
words = [Factor(name, [TEXT, "a, b"], [TEXT, "a, b"], TEXT) for name in ("u", "v")]
STUDY = Study("odd", title=TEXT, factors=[Factor("r", [3, 5], doc=TEXT), *words],
              law={{"s": lambda r: Gamma(r)}}, truth=lambda: 1.0, baseline="mean")

@estimator(STUDY)
def mean(s, r):
    return s / r

@estimator(STUDY)
def other(s, r, u, v):
    {'">' + MARKUP!r}
    return s / (r + (u == TEXT) + 0.5 * (v == TEXT))
"""


@pytest.fixture
def page(browser):
    """No test may end with a script error, or a request that leaves this machine."""
    faults, page = [], browser.new_page(viewport={"width": 1280, "height": 720})
    page.set_default_timeout(60_000)
    page.on(
        "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(r.url)
    )
    page.on("pageerror", lambda error: faults.append(error))
    yield page
    page.close()
    assert not faults


def shown(page, source, column):
    return page.wait_for_function(DATA, arg=[source, column]).json_value()


def choose(page, menu, option, in_address):
    page.get_by_label(menu, exact=True).select_option(label=option)
    page.wait_for_url(re.compile(in_address))


def hover(page, source):
    page.mouse.move(*page.evaluate(PLACE, source), steps=3)
    return page.locator(".bk-tooltip-content")


def status(address, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_moving_the_controls_shows_the_cubes_values(page, quick_run, tmp_path):
    for part in ("provenance", "audit", "cubes/two_stage", "cubes/bayes_rate"):
        shutil.copytree(quick_run / part, tmp_path / part)

    def cube(study, method, estimator):
        store = tmp_path / f"cubes/{study}/{method}.zarr"
        return xr.open_zarr(store, group=estimator, consolidated=False, chunks=None)

    with serving(tmp_path) as (address, server):
        # It opens on where the two-stage estimator wins and loses.
        page.goto(address)
        expect(page.locator(".key")).to_contain_text("worst loss")
        expect(page.locator(".held")).to_be_visible()  # Panel hides a pane until its style sheets are loaded
        held = dict(re.findall(r"(\w+)\s=\s([\w.]+)", page.locator(".held").inner_text()))
        held = {name: level if name == "region" else float(level) for name, level in held.items()}
        curve = cube("two_stage", "exact", "shrunken").efficiency.sel(held).sel(k=0.1)
        assert held["region"] == "R2" and shown(page, "points", "y")[: curve.size] == curve.values.tolist()
        band = slice(shown(page, "bands", "low")[0], shown(page, "bands", "high")[0])
        assert curve.sel(guess_ratio=band).min() > 1 > curve.min()
        expect(page.locator(".key")).to_contain_text(f"{curve.min().item():#.3g} at guess_ratio")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280

        choose(page, "Study", "bayes_rate", "study=bayes_rate")
        page.get_by_label("thompson").uncheck()
        page.wait_for_url(lambda url: "thompson" not in url)
        page.locator(".factor-r .noUi-handle").press("ArrowRight")
        page.wait_for_url(re.compile("at.r=8"))
        exact, drawn = (cube("bayes_rate", each, "bayes").sel(r=8, c=3) for each in ("exact", "simulated"))
        assert shown(page, "points", "y") == exact.efficiency.values.tolist()
        np.testing.assert_allclose(
            shown(page, "bars", "high"), drawn.efficiency + 1.96 * drawn.efficiency_mcse
        )
        tip = f"truth_ratio = 0.5exact: {exact.efficiency[0].values:#.6g}simulated: "
        expect(hover(page, "points").filter(has_text=tip)).to_be_visible()
        with (tmp_path / "audit/cells.csv").open(encoding="utf-8") as file:
            [row] = [
                row for row in csv.DictReader(file) if row["cell"] == "over_mle at c=3, truth_ratio=0.5, r=8"
            ]
        tip = re.compile(
            f"simulated: .* ± .*Printed as {row['printed']} in Table 1. {row['verdict'].title()}: "
        )
        expect(hover(page, "printed").filter(has_text=tip)).to_be_visible()
        assert page.locator(".bk-tooltip-content").inner_text().count("Printed as") == 1
        with page.expect_download() as download:
            page.get_by_text("Download this view").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert [float(row["efficiency"]) for row in rows] == [
            *exact.efficiency.values,
            *drawn.efficiency.values,
        ]

        # The address is a bookmark.
        page.goto(page.url)
        expect(page.locator(".command")).to_contain_text("--estimator bayes --measure efficiency")
        assert shown(page, "points", "y") == exact.efficiency.values.tolist()

        choose(page, "Chart", "heat map", "heat-map")
        grid = cube("bayes_rate", "exact", "bayes").efficiency.sel(c=3).values.ravel()
        texts = [
            each.replace("infinite: the baseline's risk is infinite", "inf")
            for each in shown(page, "cells", "text")
        ]
        np.testing.assert_allclose(list(map(float, texts)), grid, rtol=1e-5)
        blue = [colour[5:] > colour[1:3] for colour in shown(page, "cells", "colour")]
        assert blue == (grid > 1).tolist()
        choose(page, "Chart", "best estimator", "chart=best")
        assert shown(page, "cells", "name")[0] == "best: bayes"

        (tmp_path / "cubes/bayes_rate/exact.zarr/bayes/rel_mse/c.0.0.0").write_bytes(b"damaged")
        page.locator(".factor-c .noUi-handle").press("ArrowRight")
        expect(page.get_by_role("alert")).to_contain_text("rel_mse/c.0.0.0 does not match its checksum")
        expect(page.locator(".bk-Figure")).to_be_hidden()

        listening = [each.laddr.ip for each in psutil.Process(server.pid).net_connections() if not each.raddr]
        assert listening == ["127.0.0.1"]
        assert status(address, "/", Host="127.0.0.1.example.org") == 403
        upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
        upgrade |= {"Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}
        origins = [address[:-1], "http://example.org", "http://127.0.0.1:1"]
        assert [status(address, "/ws", Origin=each, **upgrade) for each in origins] == [101, 403, 403]


def test_the_worst_case_the_history_a_narrow_window_and_a_lost_server(page, quick_run):
    whole = open_cube(quick_run, "shrunken", study="two_stage").efficiency.sel(region="R2").compute()
    notice, chart = page.locator("#server-notice"), page.get_by_label("Chart", exact=True)
    page.set_viewport_size({"width": 760, "height": 720})
    with serving(quick_run) as (address, server):
        page.goto(address)
        page.get_by_role("button", name="Go to the worst").click()
        expect(page.locator(".key")).to_contain_text(f"{whole.min().item():.3f} at guess_ratio")
        assert shown(page, "rings", "y") == [whole.min()]
        labels = page.evaluate(LOG_LABELS)
        assert 4 <= len(labels) <= 12 and 1 in labels

        choose(page, "All the factors below", "worst over all their levels", "over.n1=worst")
        expect(page.locator(".notes")).to_contain_text("Each value is the worst over n1")
        curves = whole.min([dim for dim in whole.dims if dim not in ("k", "guess_ratio")])
        assert shown(page, "points", "y")[: whole.guess_ratio.size] == curves.isel(k=0).values.tolist()

        choose(page, "Chart", "heat map", "heat-map")
        choose(page, "Study", "bayes_rate", "study=bayes_rate")
        page.locator(".factor-c .noUi-handle").press("ArrowRight")
        page.wait_for_url(re.compile("at.c=6"))
        assert shown(page, "cells", "text") and page.evaluate("document.documentElement.scrollWidth") <= 760
        page.go_back()  # a slider's step has no entry of its own
        expect(page.locator(".heading")).to_contain_text("two-stage")
        expect(chart).to_have_value("heat map")
        page.go_back()
        expect(chart).to_have_value("curves")
        page.go_forward()
        expect(chart).to_have_value("heat map")

        server.send_signal(signal.SIGSTOP)
        expect(notice).to_contain_text("is not answering")
        server.send_signal(signal.SIGCONT)
        expect(notice).to_be_hidden()
    expect(notice).to_contain_text("The explorer has stopped")
    chart.focus()
    page.keyboard.press("ArrowUp")
    assert chart.input_value() == "heat map"


def test_an_archives_plugin_is_not_run_and_its_words_stay_text(page, cli, tmp_path):
    (tmp_path / "odd.py").write_text(PLUGIN)
    (tmp_path / "my.yaml").write_text("plugins: odd.py\nstudies: {odd: {methods: exact}}")
    environment = os.environ | {"PLUGIN_RAN": str(tmp_path / "made")}
    cli("run", "--config", "my.yaml", "--cubes-only", cwd=tmp_path, env=environment)
    cli("archive", "--to", "a.zip", cwd=tmp_path, env=environment)
    with serving(tmp_path / "a.zip", PLUGIN_RAN=str(tmp_path / "ran")) as (address, _):
        page.goto(f"{address}?x=r&by=u")
        for place in (".heading", ".key", ".command", ".choices__list--multiple", ".factor-v"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(hover(page, "points").first).to_contain_text(MARKUP)
        choose(page, "Chart", "heat map", "heat-map")
        choose(page, "Horizontal axis", "v", "x=v")
        assert not page.locator("img").count() and not page.evaluate("window.ran")
        assert not page.evaluate("[...Bokeh.index.all_views()].some(view => view.model.type == 'TeX')")
    assert (tmp_path / "made").exists() and not (tmp_path / "ran").exists()
