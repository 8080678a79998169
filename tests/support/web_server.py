"""A web server on loopback that publishes a folder as a repository does: with ranges, and without listings."""

import re
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        # A client may hang up on a reply that it does not want.
        with suppress(OSError):
            super().handle()

    def do_GET(self):
        self.server.requests.append(self.path)
        if not (self.server.intercept and self.server.intercept(self)):
            self.serve(self.server.folder / unquote(urlsplit(self.path).path).lstrip("/"))

    do_HEAD = do_GET

    def begin(self, status, headers):
        """Send the headers. Without a length, the body ends with the connection."""
        self.send_response(status)
        for name, value in (
            headers if "Content-Length" in headers else headers | {"Connection": "close"}
        ).items():
            self.send_header(name, str(value))
        self.end_headers()

    def send(self, data):
        if self.command != "HEAD":
            with self.server.counting:
                self.server.sent += len(data)
            self.wfile.write(data)

    def reply(self, status, body=b"", headers=None):
        self.begin(status, {"Content-Length": len(body), **(headers or {})})
        self.send(body)
        return True

    def serve(self, path):
        if ".." in path.parts or not path.is_file():
            return self.reply(404, b"Not found")
        server, found = self.server, path.stat()
        status, start, stop = 200, 0, found.st_size
        headers = {"ETag": f'"{found.st_mtime_ns}-{found.st_size}"'} if server.describes else {}
        if server.ranges and (asked := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))):
            start = int(asked[1]) if asked[1] else max(stop - int(asked[2]), 0)
            stop = min(int(asked[2]) + 1, stop) if asked[1] and asked[2] else stop
            if start >= stop:
                return self.reply(416, headers={"Content-Range": f"bytes */{found.st_size}"})
            status, headers["Content-Range"] = 206, f"bytes {start}-{stop - 1}/{found.st_size}"
        self.begin(status, headers | ({"Content-Length": stop - start} if server.describes else {}))
        with path.open("rb") as file:
            file.seek(start)
            for at in range(start, stop, 2**18):
                self.send(file.read(min(2**18, stop - at)))
        return True


class Site(ThreadingHTTPServer):
    """`sent` counts the bytes of bodies, and `requests` lists the paths asked for.

    `intercept(handler)` may answer a request itself, and then returns True. Unless the site `describes` its files,
    it gives no ETag and no Content-Length. `tls` is a server's SSLContext.
    """

    request_queue_size = 64

    def __init__(self, folder, *, ranges=True, describes=True, intercept=None, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.ranges, self.describes, self.intercept = Path(folder), ranges, describes, intercept
        self.sent, self.requests = 0, []
        self.counting, self.closing = threading.Lock(), threading.Event()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)


@pytest.fixture
def web(monkeypatch):
    """`web(folder)` serves the folder until the test ends, and gives its `Site`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ExitStack() as stack:

        def serve(folder, **options):
            site = stack.enter_context(Site(folder, **options))
            threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(site.shutdown)
            stack.callback(site.closing.set)
            return site

        yield serve
