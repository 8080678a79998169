"""Results are read where they are published: on a web server, however it behaves, or in a bucket."""

import datetime
import ipaddress
import json
import re
import shutil
import ssl
import sys
import time
import zipfile
from itertools import count
from pathlib import Path
from random import Random

import pytest

import shrinkcube
from shrinkcube import RunError, UsageError
from shrinkcube.cube import fetching, meter, remote_file
from shrinkcube.cube.address import place_at, store_at
from shrinkcube.cube.container import Zip
from shrinkcube.cube.store import LocalStore

CUBE = "cubes/bayes_rate/simulated.zarr"
CHUNK = f"{CUBE}/thompson/efficiency/c.0.0.0"
PAGE = b"\n<!DOCTYPE html>\n<html><body>Sign in</body></html>"


def curves(location, **options):
    return shrinkcube.open_cube(location, "thompson", **{"method": "simulated"} | options).load()


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """The limits of time are cut, and so is the least request, so that a small archive takes several."""
    monkeypatch.setattr(fetching, "PATIENCE", 0.3)
    monkeypatch.setattr(remote_file, "_LEAST", 2**13)
    # However busy the machine is, these reads count as short.
    monkeypatch.setattr(meter, "QUIET_SECONDS", 1000)
    meter.METER.reset()
    yield
    meter.METER.reset()


@pytest.fixture
def site(archive, web, tmp_path):
    """It holds study.zip, the same unpacked in open/, and their results folder run0/out."""
    shutil.unpack_archive(archive, tmp_path / "open")
    return web(tmp_path)


def after(number, site, answer):
    """Let `answer` take each request from the one with this number on."""
    numbers = count()
    site.intercept = lambda request: next(numbers) >= number and answer(request)


def on_chunks(site, answer):
    """Let `answer` take the requests for a chunk, or for a range of a zip other than its start."""
    site.intercept = lambda request: (
        (CHUNK in request.path or not request.headers.get("Range", "bytes=0-").startswith("bytes=0-"))
        and answer(request)
    )


def test_every_command_reads_every_kind_of_result(site, archive, make_run, command, tmp_path):
    make_run(tmp_path / "other", store=str(tmp_path / "store"))
    shutil.copytree(tmp_path / "other", tmp_path / "store/last-run")
    expected, rows = curves(archive), command("export", archive, "--method", "simulated").out
    for name in ("study.zip", "open", "run0/out/", "store", "open/cubes", f"open/{CUBE}"):
        url = f"{site.url}/{name}?signature=hush"
        assert curves(url).identical(expected)
        said = [command("export", url, "--method", "simulated"), command("diff", url, archive)]
        assert said[0].out == rows
        said += [command("verify", url), command("table", url, "--study", "other", status=2)]
        assert "OK: all" in said[2].out
        if not name.endswith(".zarr"):
            said.append(command("status", url))
            assert said[-1].out.count("finished") == 2
        assert not any("hush" in x.text for x in said) and not said[0].err
    assert all(path.endswith("?signature=hush") for path in site.requests)
    assert command("verify", f"{site.url}/open").out == command("verify", archive).out
    assert "exactly" in command("verify", f"{site.url}/study.zip", "--recompute", 2).out
    assert curves(Path(f"{site.url}/study.zip")).identical(expected)


@pytest.mark.slow
def test_fits_are_opened_and_a_report_rebuilt_from_a_url(make_run, web, command, tmp_path):
    plugin = (Path(__file__).parents[1] / "support/fitted.py").read_text()
    out = make_run(plugin=plugin, studies={"life": {"replicates": 50}})
    command("archive", out, "--to", tmp_path / "fits.zip")
    url = web(tmp_path).url
    for name in ("fits.zip", "run0/out", "run0/out/cubes/life/fits.zarr"):
        assert shrinkcube.open_fits(f"{url}/{name}").load().identical(shrinkcube.open_fits(out).load())
    lone = f"{url}/run0/out/cubes/life/fits.zarr"
    assert "exactly" in command("verify", lone, "--recompute", 2, "--allow-plugins").out
    said = command("rebuild", f"{url}/fits.zip?hush", "--out", tmp_path / "again").out
    assert "pulled" in (tmp_path / "again/report.html").read_text() and "hush" not in said


@pytest.mark.parametrize("name", ["format_1.zip", "results_7cf505d.zip", "results_d4e4617.zip"])
def test_the_results_of_a_release_open_by_url(web, command, tmp_path, name):
    shutil.unpack_archive(shutil.copy(Path(__file__).with_name(name), tmp_path), tmp_path / "open")
    site = web(tmp_path)
    for place in [name, "open"] if name.startswith("format") else ["open/results"]:
        assert command("verify", f"{site.url}/{place}").out == command("verify", tmp_path / place).out


def test_a_zip_and_its_unpacked_files_are_read_in_a_bucket(s3, site, archive, command, tmp_path):
    bucket, unpacked = store_at(s3), LocalStore(tmp_path / "open")
    bucket.each(lambda key: bucket.child("open").adopt(key, unpacked, key), unpacked.sizes())
    for name in ("a.zip", "content"):
        bucket.write(name, archive.read_bytes())
    assert command("verify", f"{s3}/a.zip").out == command("verify", archive).out
    assert all(curves(f"{s3}/{name}").identical(curves(archive)) for name in ("content", "open"))
    assert "does not exist" in command("verify", f"{s3}/b.zip", status=2).err
    earlier = place_at(f"{s3}/a.zip")
    bucket.write("a.zip", b"PK" + bytes(archive.stat().st_size))
    with pytest.raises(RunError, match="changed while"):
        Zip(earlier.path)


def test_one_member_costs_little_and_all_of_them_few_requests(web, tmp_path):
    members = {f"{i:03}": Random(i).randbytes(50_000) for i in range(400)}
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as written:
        for name, data in members.items():
            written.writestr(name, data)
    site = web(tmp_path)
    opened = Zip(place_at(f"{site.url}/a.zip").path)
    assert opened.read("200") == members["200"] and site.sent < 100_000
    assert all(opened.read(name) == data for name, data in members.items())
    assert len(site.requests) < 30 and site.sent < 1.05 * (tmp_path / "a.zip").stat().st_size


def test_nothing_is_written_to_a_web_server(site, results, command, tmp_path):
    for words in (
        ["run", "--preset", "quick", "--out", tmp_path / "new", "--store", f"{site.url}/store?hush"],
        ["archive", results, "--to", f"{site.url}/a.zip?hush"],
        ["verify", f"{site.url}/open?hush", "--repair"],
    ):
        said = command(*words, status=2).err
        assert "can only be read" in said and "hush" not in said
    assert not site.requests


def test_a_published_folder_leads_nowhere_else(site, results, make_run, command, tmp_path):
    make_run(tmp_path / "pointing", store=str(tmp_path / "private"))
    with pytest.raises(UsageError, match="not followed"):
        curves(f"{site.url}/pointing")
    ledger = json.loads((results / ".state/jobs.json").read_text())
    ledger["jobs"]["elsewhere"] = ["../../study.zip", "key"]
    (results / ".state/jobs.json").write_text(json.dumps(ledger))
    curves(f"{site.url}/run0/out")
    assert not any("study.zip" in path for path in site.requests)


def test_damage_is_found_at_a_url(site, archive, repack, command, tmp_path):
    (tmp_path / "open" / CHUNK).write_bytes(b"other")
    (tmp_path / "open" / CUBE / "mle/rel_mse/c.0").unlink()
    said = command("verify", f"{site.url}/open", status=1).text
    assert f"{CHUNK} does not match" in said and "c.0 is missing" in said
    for name in ("open", repack(archive, lambda files: files.update({CHUNK: b"other"})).name):
        with pytest.raises(RunError, match=r"checksum; get another copy|is missing; get another copy"):
            curves(f"{site.url}/{name}")
    with (tmp_path / "open/provenance/config.json").open("a") as config:
        config.write(" ")
    with pytest.raises(RunError, match=r"config\.json does not match its checksum"):
        curves(f"{site.url}/open")


def test_awkward_servers_give_the_right_numbers(site, archive, web, command, tmp_path):
    expected = curves(archive)
    plain = web(tmp_path, ranges=False, describes=False)
    moved = web(tmp_path, intercept=lambda x: x.reply(302, headers={"Location": f"{site.url}{x.path}?a=%2F"}))
    site.intercept = lambda x: not x.path.endswith("?a=%2F") and x.reply(403)
    named = web(tmp_path, intercept=lambda x: x.serve(archive))
    for url in (f"{plain.url}/study.zip", f"{moved.url}/study.zip", f"{named.url}/a.zip/content"):
        assert curves(url).identical(expected)
    assert len(plain.requests) == 2

    cut = set()

    def cut_once(request):
        if CHUNK in request.path and not cut:
            cut.add(request.begin(200, {}))
            return True

    assert curves(f"{web(tmp_path, intercept=cut_once).url}/open").identical(expected) and cut

    def lacking(request):
        return not (tmp_path / request.path[1:]).is_file()

    for answer in (lambda x: lacking(x) and x.reply(200, PAGE), lambda x: lacking(x) and x.reply(403)):
        for name in ("open", "run0/out"):
            assert "OK" in command("verify", f"{web(tmp_path, intercept=answer).url}/{name}").out


def test_a_rate_limit_is_waited_out(site, archive):
    expected, refused = curves(archive), []

    def limit(request):
        if not refused or time.monotonic() < refused[0] + 1:
            refused.append(time.monotonic())
            return request.reply(429, headers={"Retry-After": 1})

    site.intercept = limit
    assert curves(f"{site.url}/study.zip").identical(expected)
    assert len(refused) == 1


def silence(request):
    return request.server.closing.wait()


def stopping(request):
    request.begin(200, {"Content-Length": 1000})
    request.send(b"x")
    return silence(request)


def trickle(request):
    request.begin(200, {})
    while not request.server.closing.wait(0.01):
        request.send(b"x")
    return True


def hanging_up(request):
    request.begin(200, {"Content-Length": 1000})
    request.close_connection = True
    return True


FAULTS = {
    "a refusal": (lambda x: x.reply(403), "403 Forbidden"),
    "a page": (lambda x: x.reply(200, PAGE), "a web page"),
    "an outage": (lambda x: x.reply(502), "502 Bad Gateway"),
    "a long pause": (lambda x: x.reply(429, headers={"Retry-After": 3600}), "429 Too Many Requests.*3,600 s"),
    "a ring": (lambda x: x.reply(302, headers={"Location": x.path}), "redirects it again"),
    "a redirect to a disk": (lambda x: x.reply(302, headers={"Location": "file:///none"}), "no http://"),
    "silence": (silence, "stalled"),
    "a stop": (stopping, "stalled"),
    "a trickle": (trickle, "stalled"),
    "a hang-up": (hanging_up, "cut short"),
}


def test_a_servers_fault_is_named_and_never_called_damage(site, command, monkeypatch):
    monkeypatch.setattr(fetching, "PATIENCE", 0)
    for fault, (answer, words) in FAULTS.items():
        monkeypatch.setattr(fetching, "STALL_SECONDS", 0.3 if words == "stalled" else 15)
        on_chunks(site, answer)
        for name in ("study.zip", "open"):
            # A new query, or else the zip would be remembered from the last fault.
            said = command("verify", f"{site.url}/{name}?hush={len(site.requests)}", status=1).text
            assert re.search(words, said) and "damaged" not in said and "hush" not in said, (fault, said)


def test_a_wrong_address_is_named(site, web, command, tmp_path):
    pages = web(tmp_path, intercept=lambda x: x.reply(200, PAGE))
    for name in ("a.zip", "records/1", "exact.zarr"):
        assert "404 Not Found" in command("verify", f"{site.url}/{name}", status=2).err
        assert "a web page" in command("table", f"{pages.url}/{name}", status=2).err
    for user in ("me:hush", "me:hu/sh"):
        said = command(
            "status", site.url.replace("//", f"//{user}@") + "/a.zip", status=2 - ("/" in user)
        ).err
        assert f"{site.url}/a.zip" in said and "me:" not in said
    assert "not a zip file" in command("status", f"{site.url}/open/README.md", status=2).err


def test_an_endless_or_huge_reply_is_cut_off(site, monkeypatch):
    def endless(request):
        request.begin(200, {})
        while True:
            request.send(b"PK" * 2**19)

    monkeypatch.setattr(remote_file, "MAX_DOWNLOAD_BYTES", 10**6)
    site.intercept = endless
    with pytest.raises(RunError, match=r"limit of 1 MB.*no ranges"):
        curves(f"{site.url}/study.zip")
    on_chunks(site, lambda x: x.begin(200, {"Content-Length": 10**12}) or True)
    with pytest.raises(RunError, match="limit of 256 MB"):
        curves(f"{site.url}/open")


@pytest.mark.parametrize("name", ["study.zip", "open", "run0/out"])
def test_results_replaced_in_mid_read_are_not_called_damaged(site, make_run, command, tmp_path, name):
    newer = tmp_path / "newer"
    make_run(newer / "run0/out", seed=7)
    command("archive", newer / "run0/out", "--to", newer / "study.zip")
    shutil.unpack_archive(newer / "study.zip", newer / "open")
    # Of the same size and without an ETag, so that only its bytes tell.
    size = max((folder / "study.zip").stat().st_size for folder in (tmp_path, newer))
    for path in (tmp_path / "study.zip", newer / "study.zip"):
        with zipfile.ZipFile(path, "a") as padded:
            padded.comment = b" " * (size - path.stat().st_size)
    site.describes = False
    if name == "study.zip":
        after(4, site, lambda _: setattr(site, "folder", newer))
    else:
        on_chunks(site, lambda _: setattr(site, "folder", newer))
    said = command("verify", f"{site.url}/{name}", status=1).text
    assert "changed while it was being read" in said and "damaged" not in said
    assert "OK" in command("verify", f"{site.url}/{name}").out


def test_a_long_read_shows_progress_on_standard_error(site, command, monkeypatch):
    monkeypatch.setattr(meter, "QUIET_SECONDS", 0)
    said = command("verify", f"{site.url}/study.zip?hush")
    assert said.out.startswith("OK") and said.err.endswith(f" from {site.url}/study.zip\n")
    assert said.err.count("\n") < 8
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    said = command("verify", f"{site.url}/open")
    assert said.out.startswith("OK") and "\x1b[" in said.err and "Read " in said.err


def test_a_proxy_is_used(site, archive, web, tmp_path, monkeypatch):
    origin = web(tmp_path / "nothing")
    monkeypatch.setenv("http_proxy", site.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert curves(f"{origin.url}/study.zip").identical(curves(archive))
    assert not origin.requests and site.requests[0] == f"{origin.url}/study.zip"


def test_https_trusts_what_the_system_does(site, archive, web, tmp_path, monkeypatch):
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day, pem = datetime.datetime.now(datetime.UTC), datetime.timedelta(1), serialization.Encoding.PEM
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = unsigned.add_extension(host, critical=False).sign(key, hashes.SHA256())
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "own.pem").write_bytes(certificate.public_bytes(pem) + secret)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "own.pem")
    secure = web(tmp_path, tls=tls)
    with pytest.raises(RunError, match="certificate is not trusted"):
        curves(f"{secure.url}/study.zip")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "own.pem"))
    assert curves(f"{secure.url}/study.zip").identical(curves(archive))
    secure.intercept = lambda x: x.reply(302, headers={"Location": site.url + x.path})
    with pytest.raises(RunError, match="to plain http"):
        curves(f"{secure.url}/study.zip")
