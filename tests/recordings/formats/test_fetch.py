"""`fetch`, against a server on the loopback interface and never the archives."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from edgebmi.recordings.downloads import catalogue, transfer

BODY = np.random.default_rng(0).bytes(300_000)
MD5 = hashlib.md5(BODY).hexdigest()
SESSION = "indy_20160622_01"
FILE = f"/record/583331/files/{SESSION}.mat"


class Archive(BaseHTTPRequestHandler):
    """Answers with the server's `faults` in turn, and then as it should."""

    def do_GET(self):
        wanted = self.headers.get("Range")
        self.server.asked.append((self.path, wanted))
        fault = self.server.faults.pop(0) if self.server.faults else None
        body = self.server.files.get(self.path.removeprefix("/moved"))
        start = int(wanted[6:-1]) if wanted and fault != "no ranges" else 0
        if fault in ("redirect", "loop"):
            self.answer(302, {"Location": ("/moved" if fault == "redirect" else "") + self.path})
        elif isinstance(fault, int):
            self.answer(fault, {"Retry-After": "7"} if fault == 429 else {})
        elif body is None or start >= len(body):
            self.answer(404 if body is None else 416, {})
        else:
            part = {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"} if start else {}
            self.answer(206 if start else 200, part | {"Content-Length": len(body) - start})
            self.wfile.write(body[start : start + 2**17 if fault == "cut" else None])

    def answer(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def archive(cli, monkeypatch, tmp_path):
    server = HTTPServer(("127.0.0.1", 0), Archive)
    server.files, server.faults, server.asked, server.waits = {FILE: BODY}, [], [], []
    address = f"http://127.0.0.1:{server.server_port}"
    server.fetch = lambda *arguments: cli("fetch", *arguments, "--mirror", address)
    server.cache = tmp_path / "cache"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("EDGEBMI_CACHE", str(server.cache))
    monkeypatch.setattr(transfer.time, "sleep", server.waits.append)
    monkeypatch.setattr(catalogue, "ZENODO", address)
    monkeypatch.setattr(catalogue, "GIN", address)
    monkeypatch.setattr(catalogue, "NEUROBENCH_MD5", dict.fromkeys(catalogue.NEUROBENCH_MD5, MD5))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    yield server
    server.shutdown()
    thread.join()
    server.server_close()


def test_checksums_are_those_of_neurobench():
    from neurobench.datasets.primate_reaching import PrimateReaching

    ours = {f"{name}.mat": md5 for name, md5 in catalogue.NEUROBENCH_MD5.items()}
    assert ours == PrimateReaching.md5s
    assert PrimateReaching.url == f"{catalogue.ZENODO}/record/{catalogue.SABES_RECORD}/files/"


def test_redirect_rate_limit_and_cuts_then_the_cache(archive):
    archive.faults += [429, "redirect", "cut", 503, "cut"]
    (path,) = json.loads(archive.fetch(SESSION, "--json").out)["files"]
    assert [file.read_bytes() for file in archive.cache.iterdir()] == [BODY]
    assert archive.waits == [7, 2, 4, 8]
    assert archive.asked[2:] == [
        (f"/moved{FILE}", None),
        *[(FILE, "bytes=131072-")] * 2,
        (FILE, "bytes=262144-"),
    ]
    archive.asked.clear()
    assert archive.fetch(f"{SESSION.upper()}.mat").out == f"{path}\n"
    assert not archive.asked


def test_retries_are_bounded_and_the_next_run_resumes(archive):
    archive.faults += ["cut", *[429] * 20]
    assert archive.fetch(SESSION).refused("6 attempts", "HTTP 429")
    assert len(archive.asked) == 6
    assert not (archive.cache / f"{SESSION}.mat").exists()
    archive.faults.clear()
    assert archive.fetch(SESSION).code == 0
    assert archive.asked[6:] == [(FILE, "bytes=131072-")]


@pytest.mark.parametrize(
    ("left", "faults"),
    [(BODY[:99], ["no ranges"]), (b"wrong", []), (BODY, []), (BODY * 2, [])],
    ids=["server ignores ranges", "wrong start", "whole", "too long"],
)
def test_whatever_an_earlier_run_left(archive, left, faults):
    archive.cache.mkdir()
    (archive.cache / f"{SESSION}.mat.part").write_bytes(left)
    archive.faults += faults
    assert archive.fetch(SESSION).code == 0
    assert [file.read_bytes() for file in archive.cache.iterdir()] == [BODY]


def test_wrong_checksum_fails_and_loses_nothing(archive):
    archive.cache.mkdir()
    (archive.cache / f"{SESSION}.mat").write_bytes(b"mine")
    archive.files[FILE] = BODY[::-1]
    outcome = archive.fetch(SESSION)
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert f"checksum md5:{MD5}" in outcome.err
    assert [file.read_bytes() for file in archive.cache.iterdir()] == [b"mine"]
    archive.files[FILE] = BODY
    assert "did not have the right checksum" in archive.fetch(SESSION).err
    assert {file.read_bytes() for file in archive.cache.iterdir()} == {b"mine", BODY}


@pytest.mark.parametrize(("faults", "words"), [([403], "HTTP 403"), (["loop"] * 99, "redirects")])
def test_lasting_failures_are_not_retried(archive, faults, words):
    archive.faults += faults
    assert archive.fetch(SESSION).refused(words)
    assert not archive.waits


def test_all_of_neurobench(archive):
    archive.files = {FILE.replace(SESSION, name): BODY for name in catalogue.NEUROBENCH_MD5}
    assert len(archive.fetch("neurobench", "-o", "data").out.split()) == 6


def test_another_session_and_its_broadband(archive):
    name, (other, record) = "indy_20160624_03", catalogue.BROADBAND_RECORDS[:2]
    listings = {
        583331: {"key": f"{name}.mat", "checksum": f"md5:{MD5}"},
        other: {"key": f"{SESSION}.nwb", "checksum": f"md5:{MD5}"},
        record: {"filename": f"{name}.nwb", "checksum": MD5},
    }
    for number, file in listings.items():
        archive.files[f"/api/records/{number}"] = json.dumps({"files": [file]}).encode()
    archive.files[f"/record/583331/files/{name}.mat"] = BODY
    archive.files[f"/record/{record}/files/{name}.nwb"] = BODY
    expected = "".join(f"{archive.cache / name}.{suffix}\n" for suffix in ("mat", "nwb"))
    assert archive.fetch(name, "--broadband").out == expected
    archive.files.clear()
    assert archive.fetch(name, "--broadband").out == expected
    assert archive.fetch("indy_20160624_04").refused(f"did you mean {name}")


def test_a_session_without_broadband(archive, monkeypatch):
    monkeypatch.setattr(catalogue, "BROADBAND_RECORDS", ())
    archive.files = {FILE.replace(SESSION, name): BODY for name in catalogue.NEUROBENCH_MD5}
    assert archive.fetch(SESSION, "--broadband").refused("no broadband file")
    outcome = archive.fetch("neurobench", "--broadband")
    assert (len(outcome.out.splitlines()), outcome.err.count("no broadband file")) == (6, 3)


def test_a_page_in_place_of_the_listing(archive):
    archive.files["/api/records/583331"] = b"<html>Sign in</html>"
    assert archive.fetch("indy_20160624_03").refused("list of files")


def test_brochier_from_either_folder(archive, monkeypatch):
    files = dict.fromkeys(
        catalogue.BROCHIER_SHA256["i140703-001"], hashlib.sha256(BODY).hexdigest()
    )
    monkeypatch.setitem(catalogue.BROCHIER_SHA256, "i140703-001", files)
    archive.files = {f"{catalogue.BROCHIER_FOLDERS[1]}/{name}": BODY for name in files}
    outcome = archive.fetch("i140703-001")
    assert [line[-4:] for line in outcome.out.splitlines()] == [".nev", ".ns2"]
    assert "Brochier" in outcome.err
    assert archive.fetch("i140703-001", "--broadband").out.endswith(".ns6\n")


def test_bad_names_ask_no_server(archive):
    assert archive.fetch("../indy").refused("neurobench", "l101210-001")
    assert archive.fetch("loco_20170210_03", "--broadband").refused("only Indy")
    assert not archive.asked
