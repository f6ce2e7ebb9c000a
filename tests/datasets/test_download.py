import hashlib
import threading
import time
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from ivlab.datasets import download
from ivlab.datasets.steps import status_of

CONTENT = b"the real file"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IVLAB_OFFLINE")
    monkeypatch.delenv("IVLAB_DATA_MIRROR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    monkeypatch.setattr(download, "PAUSES", (0.01, 0.02))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.asked.append(self.path)
            recovered = httpd.asked.count(self.path) > 2
            if self.path == "/slow":
                time.sleep(0.3)
            if self.path == "/slow" or (self.path == "/dropped" and not recovered):
                return
            failing = self.path[1:].isdigit() and not recovered
            self.send_response(int(self.path[1:]) if failing else 200)
            self.send_header("Content-Length", len(CONTENT))
            self.end_headers()
            content = CONTENT.upper() if self.path == "/sign-in" else CONTENT
            self.wfile.write(content[:3] if self.path == "/cut" and not recovered else content)

    httpd = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    httpd.asked = []
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def source(server, *paths):
    addresses = [f"http://127.0.0.1:{server.server_port}/{path}" for path in paths]
    return download.Source("file.rda", addresses, hashlib.sha256(CONTENT).hexdigest(), "", "")


@pytest.mark.parametrize("trouble", ["429", "503", "dropped", "cut"])
def test_passing_trouble_is_tried_again(server, trouble):
    copy, _ = download.fetch(source(server, trouble))
    assert copy.read_bytes() == CONTENT
    assert len(server.asked) == 3


def test_each_failure_has_its_reason_and_leaves_no_file(server, monkeypatch, tmp_path):
    monkeypatch.setattr(download, "TIMEOUTS", (2, 0.1))
    copy, reasons = download.fetch(source(server, "404", "slow", "sign-in"))
    assert copy is None
    assert [text.split(": ")[1] for text in reasons] == ["HTTP 404", "timed out", "wrong checksum"]
    assert not list(tmp_path.rglob("*"))


def test_wrong_copies_are_passed_over_and_a_local_one_is_kept(server):
    download.RAW.mkdir(parents=True)
    (download.RAW / "file.rda").write_text("mine")
    copy, _ = download.fetch(source(server, "sign-in", "good"))
    assert copy.read_bytes() == CONTENT
    assert download.origin_file(copy).read_text().endswith("/good")
    assert (download.RAW / "file.rda.rejected").read_text() == "mine"


def test_the_mirror_and_then_the_local_copy_spare_the_network(server, tmp_path, monkeypatch):
    (tmp_path / "file.rda").write_bytes(CONTENT)
    monkeypatch.setenv("IVLAB_DATA_MIRROR", str(tmp_path))
    assert download.fetch(source(server, "good"))[0]
    (tmp_path / "file.rda").write_bytes(b"now wrong, but no longer consulted")
    assert download.fetch(source(server, "good"))[0]
    assert not server.asked


@pytest.fixture
def in_a_wheel(server, tmp_path, monkeypatch):
    """A source whose address is a closed port, and whose wheel pip finds in a folder."""
    with zipfile.ZipFile(tmp_path / "carrier-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("carrier/table.csv.gz", CONTENT)
        wheel.writestr("carrier-1.0.dist-info/METADATA", "Name: carrier\nVersion: 1.0\n")
        wheel.writestr("carrier-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    wanted = source(server, "good")
    server.shutdown()
    server.server_close()
    member = {"member": "carrier/table.csv.gz", "sha256": wanted.sha256}
    return replace(wanted, wheel={"requirement": "carrier==1.0", **member})


def test_a_wheel_is_the_last_source_and_is_recorded(in_a_wheel):
    status = status_of("table", in_a_wheel, dry_run=False)
    assert (status["wheel"], status["file"]) == ("carrier==1.0", "data/raw/table.csv.gz")


def test_a_wheels_member_is_verified(in_a_wheel):
    copy, reasons = download.fetch(replace(in_a_wheel, wheel=in_a_wheel.wheel | {"sha256": "0"}))
    assert copy is None
    assert [text.split(": ")[1] for text in reasons] == ["connection refused", "wrong checksum"]


def test_offline_asks_nobody(in_a_wheel, monkeypatch):
    monkeypatch.setenv("IVLAB_OFFLINE", "1")
    assert download.fetch(in_a_wheel) == (None, ["IVLAB_OFFLINE forbids downloads"])


@pytest.mark.parametrize(
    ("variable", "value", "reason"),
    [
        ("REQUESTS_CA_BUNDLE", "missing.pem", "certificate bundle"),
        ("https_proxy", "http://me:secret@127.0.0.1:port", "parse"),
        ("https_proxy", "gopher://127.0.0.1:{port}", "scheme"),
    ],
)
def test_a_bad_setting_costs_only_its_own_source(server, monkeypatch, variable, value, reason):
    good = source(server, "good")
    secure = good.addresses[0].replace("http:", "https:")
    monkeypatch.setenv(variable, value.format(port=server.server_port))
    for name in ("no_proxy", "NO_PROXY", "http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
        monkeypatch.delenv(name, raising=False)

    _, (found,) = download.fetch(replace(good, addresses=[secure]))
    assert reason in found
    assert "secret" not in found

    copy, _ = download.fetch(replace(good, addresses=[secure, *good.addresses]))
    assert copy.read_bytes() == CONTENT


def test_malformed_addresses_a_bad_mirror_and_a_damaged_wheel_are_reported(server, monkeypatch):
    def damaged_wheel(requirement, folder):
        Path(folder, "a.whl").write_text("no zip file")

    Path("mirror/file.rda").mkdir(parents=True)
    monkeypatch.setenv("IVLAB_DATA_MIRROR", "mirror")
    monkeypatch.setattr(download, "_download_wheel", damaged_wheel)
    wheel = {"requirement": "a", "member": "a.csv", "sha256": ""}
    broken = replace(source(server), addresses=["no address", "http://[::1"], wheel=wheel)

    copy, reasons = download.fetch(broken)
    assert copy is None
    for expected, found in zip(
        ["directory", "no address", "parse", "damaged"], reasons, strict=True
    ):
        assert expected in found
