"""What the served page does in the browser itself: keep its address and history, and notice a lost server."""

from collections.abc import Callable
from typing import Literal

import panel as pn
from bokeh.models import CustomJS

# A new entry in the history; the same entry, as for each step of a slider; or the entry that the browser went to.
Entry = Literal["push", "replace", "keep"]

_FOLLOW = """
const [entry, query] = cb_obj.value.split("?")
if (entry != "keep" && location.search != "?" + query) history[entry + "State"](null, "", "?" + query)
// The time makes a second visit to one address a change too.
onpopstate = () => { visited.value = performance.now() + (location.search || "?") }
"""
_NOTICE = """
const notify = words => {
    document.getElementById("server-notice")?.remove()
    for (const part of document.body.children) part.inert = Boolean(words)
    if (!words) return
    const notice = Object.assign(document.createElement("p"), {id: "server-notice", role: "alert", textContent: words})
    notice.style.cssText = "position: fixed; top: 20%; left: 15%; right: 15%; padding: 20px; font: 16px sans-serif;"
        + "background: #FDECEA; border-left: 4px solid #B34700; z-index: 1000; box-shadow: 0 0 0 200vmax #FFFFFFDD"
    document.body.append(notice)
}
"""
_LOST = """
clearInterval(window.serverWatch)
window.serverLost = true
notify("The explorer has stopped, so this page can show no other values. Start it again, and reload this page.")
"""
# A suspended server, or a dead tunnel, leaves the connection open.
_WATCH = """
window.serverWatch ??= setInterval(async () => {
    const options = {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(5000)}
    const asked = fetch("static/js/bokeh.min.js", options)
    const words = await asked.then(() => "", () => "The explorer is not answering. This page waits for it.")
    if (!window.serverLost) notify(words)
}, 3000)
"""


class Browser:
    """`visit(address)` is called when the user goes back or forward to another view."""

    def __init__(self, visit: Callable[[str], None]) -> None:
        # Panel's own Location would add each step of a slider to the history.
        self._address, visited = (pn.widgets.TextInput(visible=False) for _ in range(2))
        self._address.jscallback({"visited": visited}, value=_FOLLOW + _NOTICE + _WATCH)
        visited.param.watch(lambda event: visit(event.new), "value")
        self.layout = pn.Row(self._address, visited, visible=False)
        pn.state.curdoc.js_on_event("connection_lost", CustomJS(code=_NOTICE + _LOST))
        pn.state.curdoc.js_on_event("client_reconnected", CustomJS(code="location.reload()"))
        # The script first runs when the address changes.
        pn.state.onload(lambda: self.show("", "keep"))

    def show(self, query: str, entry: Entry) -> None:
        self._address.value = f"{entry}?{query}"
