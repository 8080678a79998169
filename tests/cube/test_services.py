"""Credentials and retries in each service's library, against a mock that speaks enough of all three."""

import json
import os
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import fsspec.config
import pytest

from shrinkcube.cube.address import store_at
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.services import SERVICES, client_of
from shrinkcube.errors import RunError, UsageError

TOKEN = "sv=2025-01-05&sr=c&sp=racwdl&sig=dummy-signature"
EMPTY = {
    "s3": b"<ListBucketResult/>",
    "gs": json.dumps({"kind": "storage#objects"}).encode(),
    "az": b"<EnumerationResults><Blobs/><NextMarker/></EnumerationResults>",
}
# What each service tells a stranger. Azure has three answers, by the age and settings of the account.
REFUSALS = [
    ("s3", 403, "AccessDenied"),
    ("gs", 401, "required"),
    ("az", 401, "NoAuthenticationInformation"),
    ("az", 404, "ResourceNotFound"),
    ("az", 409, "PublicAccessNotPermitted"),
]


class Mock(BaseHTTPRequestHandler):
    """Lists nothing, yet serves any file, unless the server's `refuse` gives a status and a code."""

    protocol_version = "HTTP/1.1"

    def reply(self):
        self.close_connection = True
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.signed = "Authorization" in self.headers or "sig=" in self.path
        self.lists = "list" in self.path or urlsplit(self.path).path.rstrip("/").endswith("/o")
        self.server.log.append(self.command)
        status, code = self.server.refuse(self) or (200, "")
        body = EMPTY[self.server.scheme] if self.lists else b"data"
        if code:
            body = f"<Error><Code>{code}</Code><Message>dummy-signature</Message></Error>".encode()
        if status:
            self.send_response(status)
            self.send_header("Connection", "close")
            self.send_header("Content-Type", "application/xml")
            self.send_header("Content-Length", len(body))
            self.send_header("Content-Range", f"bytes 0-{len(body) - 1}/{len(body)}")
            if code:
                self.send_header("x-ms-error-code", code)
            self.end_headers()
            self.wfile.write(body)

    do_GET = do_PUT = do_POST = do_DELETE = reply

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mock(scheme, monkeypatch, tmp_path):
    """The mock, as every service's endpoint. There are no credentials, and no library asks a metadata server."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mock)
    server.scheme, server.log, server.url = scheme, [], f"http://127.0.0.1:{server.server_port}"
    for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_", "STORAGE_", "AZURE_"))]:
        monkeypatch.delenv(name)
    settings = {
        "no_proxy": "127.0.0.1",
        "AWS_ENDPOINT_URL": server.url,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "CLOUDSDK_CONFIG": str(tmp_path),
        "AZURE_STORAGE_CONNECTION_STRING": f"BlobEndpoint={server.url}/account",
        "AZURE_TOKEN_CREDENTIALS": "EnvironmentCredential",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    if scheme == "gs":
        # NO_GCE_CHECK is read on import, which may have happened.
        monkeypatch.setattr("google.auth.compute_engine._metadata.is_on_gce", lambda request: False)
        monkeypatch.setitem(fsspec.config.conf, "gs", {"endpoint_url": server.url})
    assert client_of(scheme).endpoint == server.url.removeprefix("http://")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def sign_in(monkeypatch, mock):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy-key-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret-key")
    monkeypatch.setenv("AZURE_STORAGE_SAS_TOKEN", TOKEN)
    if mock.scheme == "gs":
        from google.oauth2.credentials import Credentials

        monkeypatch.setattr("google.auth.default", lambda **options: (Credentials("dummy-token"), "project"))


@pytest.mark.parametrize(("scheme", "status", "code"), REFUSALS)
def test_without_credentials_only_what_is_public_can_be_read(mock, impatient, scheme, status, code):
    folder = store_at(f"{scheme}://bucket/run")
    mock.refuse = lambda request: (status, code)
    with pytest.raises(UsageError, match="no credentials"):
        folder.get("x")
    mock.refuse = lambda request: request.lists and (status, code)
    assert folder.get("x") == b"data"
    for listing in (folder.sizes, folder.names):
        with pytest.raises(UsageError, match="must let everyone both read and list"):
            listing()
    mock.refuse = lambda request: None
    assert folder.sizes() == {}
    with pytest.raises(UsageError, match="no credentials"):
        folder.write("x", b"")
    assert set(mock.log) == {"GET"}


@pytest.mark.parametrize("scheme", SERVICES)
def test_refused_credentials_do_not_hide_a_public_bucket(mock, scheme, monkeypatch):
    sign_in(monkeypatch, mock)
    folder = store_at(f"{scheme}://bucket/run")
    mock.refuse = lambda request: request.signed and (403, "AccessDenied")
    assert [folder.get(name) for name in "xyz"] == [b"data"] * 3 and len(mock.log) == 4
    mock.refuse = lambda request: (403, "AccessDenied")
    for attempt in (lambda: folder.get("x"), lambda: folder.write("x", b"")):
        with pytest.raises(UsageError, match="refused the credentials") as caught:
            attempt()
        assert "dummy-" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("scheme", ["az"])
@pytest.mark.parametrize("place", ["AZURE_STORAGE_CONNECTION_STRING", "AZURE_STORAGE_SAS_TOKEN"])
def test_a_token_for_one_container_lists_an_empty_folder(mock, place, monkeypatch):
    start = f"{os.environ[place]};SharedAccessSignature=" if place in os.environ else ""
    monkeypatch.setenv(place, start + TOKEN)
    # Such a token may list the container, but not read its properties.
    mock.refuse = lambda request: (not request.signed or not request.lists) and (403, "AuthorizationFailure")
    assert store_at("az://bucket/run").sizes() == store_at("az://bucket").sizes() == {}
    assert store_at("az://bucket").names() == [] and len(mock.log) == 3


@pytest.mark.parametrize("scheme", SERVICES)
@pytest.mark.parametrize("status", [503, None], ids=["busy", "broken"])
def test_no_change_is_sent_without_its_own_check_of_the_claim(mock, scheme, status, monkeypatch):
    def confirm(store):
        if mock.log.count("check") == 2:
            raise RunError("the lock is lost")
        mock.log.append("check")

    sign_in(monkeypatch, mock)
    monkeypatch.setattr(BucketStore, "confirm", confirm)
    mock.refuse = lambda request: (status, "SlowDown")
    folder = store_at(f"{scheme}://bucket/run")
    changes = [lambda: folder.write("x", b"1"), lambda: folder.delete(["x"])]
    for change in [*changes, lambda: folder.adopt("y", folder, "x", b"1")]:
        mock.log.clear()
        with pytest.raises(RunError, match="the lock is lost"):
            change()
        assert [entry == "check" for entry in mock.log] == [True, False, True, False]
