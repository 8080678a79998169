"""Time a visit to the explorer in Chromium, as its user would."""

import re
import shutil
import subprocess
import sys
import time
from functools import partial
from statistics import median

import psutil
from harness import measured
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
DRAWN = "window.Bokeh?.documents[0]?.is_idle"
# Press a key on a slider, and give the seconds until the frame after the server's answer has been painted.
STEP = """async (handle, key) => {
    const frame = () => new Promise(requestAnimationFrame), before = location.href, start = performance.now()
    handle.dispatchEvent(new KeyboardEvent("keydown", {key}))
    while (location.href == before) await frame()
    await frame()
    await frame()
    return (performance.now() - start) / 1000
}"""


def slider_seconds(page):
    """The median answer, over steps that each need other chunks."""
    steps = [(name, key) for name in ("q1", "q2") for key in ["ArrowRight"] * 3 + ["ArrowLeft"] * 3]
    seconds = []
    for name, key in steps:
        time.sleep(0.3)
        seconds.append(page.locator(f".factor-{name} .noUi-handle").evaluate(STEP, key))
    return median(seconds)


def seconds_until(locator, act=lambda: None):
    start = time.perf_counter()
    act()
    locator.wait_for()
    return time.perf_counter() - start


def whole_cube_seconds(page):
    """From the first view to the worst cell; a menu's answer while the whole cube is read; and its worst curves."""
    search = seconds_until(page.get_by_role("button", name="Go to the worst"))
    menu = page.get_by_label("All the factors below")
    menu.select_option(label="mean over all their levels")
    page.locator(".reading").wait_for()
    choose = partial(menu.select_option, label="worst over all their levels")
    busy = seconds_until(page.locator(".held", has_text="the worst over"), choose)
    worst = busy + seconds_until(page.locator(".notes", has_text="Each value is the worst over"))
    menu.select_option(label="each at one level")
    page.wait_for_url(lambda url: "over." not in url)
    return search, busy, worst


def visit_explorer(results):
    """Seconds to the first view, for the whole cube and for a slider of curves and of a map; and the server's MB.

    The browser is running already, with an empty cache.
    """
    command = [sys.executable, "-m", "shrinkcube", "explore", results, "--port", "0", "--no-browser"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 720})
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                with measured(lambda: [psutil.Process(server.pid)]) as cost:
                    address = re.search(r"http\S+", server.stdout.readline())[0]
                    page.goto(address)
                    page.wait_for_function(DRAWN)
                    first, whole, curves = (
                        time.perf_counter() - start,
                        whole_cube_seconds(page),
                        slider_seconds(page),
                    )
                    page.goto(f"{address}?chart=heat-map")
                    page.get_by_role("button", name="Go to the worst").wait_for()
                    heat_map = slider_seconds(page)
            finally:
                server.terminate()
    return first, *whole, curves, heat_map, cost.megabytes
