"""Serve the explorer to this machine's browser, and to nothing else."""

import errno
import threading
import warnings
import webbrowser
from urllib.parse import urlsplit

import panel as pn
from bokeh.settings import settings
from panel.io.server import Server, get_server
from tornado.web import ErrorHandler

from shrinkcube.cube.runs import open_results
from shrinkcube.errors import UsageError
from shrinkcube.explorer.captions import FAULTS, message, text_pane
from shrinkcube.explorer.page import Page

HOST = "127.0.0.1"
# A fixed port keeps bookmarks working.
USUAL_PORT = 5006


def _listen(path: str, port: int, allow_plugins: bool) -> Server:
    def new_page() -> pn.Column:
        request = pn.state.curdoc.session_context.request
        try:
            return Page(path, urlsplit(request.uri).query, served=True, allow_plugins=allow_plugins).layout
        except FAULTS as error:  # the results have gone, or were damaged, since the start
            return pn.Column(text_pane("message", message([f"The results cannot be opened: {error}"])))

    return get_server(new_page, port, HOST, title="shrinkcube explorer", location=False)


def serve(path: str, port: int | None, *, browser: bool, allow_plugins: bool) -> None:
    """Print the explorer's address, and answer there until interrupted."""
    open_results(path)  # a wrong path is an error here, before any page
    # Bokeh's environment variables would otherwise load scripts from the internet, or admit other origins.
    settings.resources.set_value("server")
    # Bokeh warns, harmlessly, of a click on a button that was added after the page had loaded.
    warnings.filterwarnings("ignore", "reference already known")
    try:
        server = _listen(path, USUAL_PORT if port is None else port, allow_plugins)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            raise UsageError(
                f"cannot listen on {HOST}:{port} ({error.strerror}); give another --port"
            ) from None
        server = _listen(path, 0, allow_plugins)
    settings.allowed_ws_origin.set_value([f"{name}:{server.port}" for name in (HOST, "localhost")])
    # A web site can point a name of its own at this address, so any other name is refused.
    other_names = r"(?!(127\.0\.0\.1|localhost)$).*"
    server._tornado.add_handlers(other_names, [(r".*", ErrorHandler, {"status_code": 403})])
    server.start()
    address = f"http://{HOST}:{server.port}/"
    print(f"The explorer is at {address}\nPress Ctrl-C to stop it.", flush=True)
    if browser:
        # A browser in the terminal would not return, and the server must go on answering.
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    server.io_loop.start()
