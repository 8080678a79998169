"""Ways to read and drive the explorer: its page through the widgets, and its command."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from html import unescape

from panel import widgets


def texts(page, name):
    return [pane.object for pane in page.layout.select(lambda each: name in each.css_classes)]


def text(page, name):
    [found] = texts(page, name)
    return found


def words(html):
    return " ".join(unescape(re.sub("<.*?>", " ", html)).split())


def control(page, label):
    [found] = [each for each in page.layout.select(widgets.Widget) if each.label == label]
    return found


def downloaded(page):
    return list(
        csv.DictReader(io.StringIO(page.layout.select(widgets.FileDownload)[0].callback().read().decode()))
    )


@contextmanager
def serving(path, **environment):
    """The command's address and process. Bokeh's variables ask for what the explorer must not do."""
    hostile = {"BOKEH_RESOURCES": "cdn", "BOKEH_ALLOW_WS_ORIGIN": "*"}
    command = [sys.executable, "-m", "shrinkcube", "explore", path, "--port", "0", "--no-browser"]
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | hostile | environment}
    with subprocess.Popen(command, **options) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0], server
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()
