"""The main path in Debian's Firefox. Playwright drives only its own build, so this speaks WebDriver BiDi."""

import itertools
import json
import subprocess
import time

import pytest
import websocket
from explorer_pages import serving

from shrinkcube import open_cube

pytestmark = pytest.mark.needs("firefox-esr")
# Every element that matches, also inside the shadow roots in which Panel puts its widgets.
ALL = """const all = (selector, root = document) => [...root.querySelectorAll("*")].flatMap(
    each => [...(each.matches(selector) ? [each] : []), ...(each.shadowRoot ? all(selector, each.shadowRoot) : [])])
const text = selector => all(selector).map(each => (each.shadowRoot ?? each).textContent).join(" ")"""


class Firefox:
    def __init__(self, connection):
        self.connection, self.ids = connection, itertools.count()
        self.send("session.new", capabilities={})
        self.tab = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        self.connection.send(json.dumps({"id": next(self.ids), "method": method, "params": params}))
        answer = json.loads(self.connection.recv())
        assert answer["type"] == "success", answer
        return answer["result"]

    def visit(self, address):
        self.send("browsingContext.navigate", context=self.tab, url=address, wait="complete")

    def wait_for(self, expression):
        """The expression's value, once it is true."""
        script, deadline = f"{{ {ALL}; JSON.stringify(({expression}) ?? null) }}", time.monotonic() + 90
        while time.monotonic() < deadline:
            done = self.send(
                "script.evaluate", expression=script, target={"context": self.tab}, awaitPromise=False
            )
            assert done["type"] == "success", done
            if value := json.loads(done["result"]["value"]):
                return value
            time.sleep(0.1)
        pytest.fail(f"never true: {expression}")

    def click(self, element):
        self.wait_for(f"{element}?.checkVisibility({{visibilityProperty: true}})")
        box = self.wait_for(
            f"{element}.scrollIntoView({{block: 'center'}}), {element}.getBoundingClientRect()"
        )
        move = {"type": "pointerMove", "x": int(box["x"] + 5), "y": int(box["y"] + 5)}
        steps = [move, *({"type": step, "button": 0} for step in ("pointerDown", "pointerUp"))]
        mouse = {"type": "pointer", "id": "mouse", "actions": steps}
        self.send("input.performActions", context=self.tab, actions=[mouse])


@pytest.fixture
def firefox(tmp_path):
    """It looks up no names, and so reaches nothing but 127.0.0.1."""
    (tmp_path / "user.js").write_text('user_pref("network.dns.disabled", true);')
    command = ["firefox-esr", "--headless", "--profile", tmp_path, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(line for line in process.stderr if "BiDi listening on" in line).split()[-1]
            options = {"suppress_origin": True, "http_no_proxy": ["127.0.0.1"], "timeout": 90}
            yield Firefox(websocket.create_connection(f"{address}/session", **options))
        finally:
            process.terminate()


def test_to_the_worst_case_and_back_and_a_number_of_the_report(firefox, quick_run):
    worst = open_cube(quick_run, "shrunken", study="two_stage").efficiency.sel(region="R2").min().item()
    shown = f"text('.key').includes('{worst:.3f} at guess_ratio')"
    with serving(quick_run) as (address, _):
        firefox.visit(address)
        firefox.click("all('button').find(each => each.textContent.trim() == 'Go to the worst')")
        firefox.wait_for(shown)
        firefox.send("browsingContext.traverseHistory", context=firefox.tab, delta=-1)
        firefox.wait_for(f"!{shown} && text('.key').includes('shrunken')")
    assert "The explorer has stopped" in firefox.wait_for("text('#server-notice')")
    firefox.visit((quick_run / "report.html").as_uri())
    firefox.click("document.querySelector('#weibull-table_3_1 td .n.confirmed:has(sup)')")
    assert "borrowed h" in firefox.wait_for("!detail.hidden && detail.textContent")
