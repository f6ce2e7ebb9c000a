import hashlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ivlab import IvlabError
from ivlab.pipeline import download

CONTENT = b"the real file"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IVLAB_OFFLINE")
    monkeypatch.delenv("IVLAB_DATA_MIRROR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.asked.append(self.path)
            if self.path == "/slow":
                time.sleep(1)
                return
            self.send_response(404 if self.path == "/gone" else 200)
            self.end_headers()
            self.wfile.write(CONTENT if self.path == "/good" else b"something else")

    httpd = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    httpd.asked = []
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def source(server, *paths):
    addresses = [f"http://127.0.0.1:{server.server_port}/{path}" for path in paths]
    return download.Source("file.rda", addresses, hashlib.sha256(CONTENT).hexdigest(), "", "")


def test_dead_and_slow_addresses_are_passed_over(server, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUTS", (2, 0.5))
    wanted = source(server, "gone", "slow", "good")
    assert download.fetch(wanted)
    assert wanted.path.read_bytes() == CONTENT


def test_a_wrong_checksum_is_an_error_and_leaves_no_file(server, tmp_path):
    with pytest.raises(IvlabError, match="wrong checksum"):
        download.fetch(source(server, "bad"))
    assert not list(tmp_path.rglob("*"))


def test_the_mirror_and_then_the_local_copy_spare_the_network(server, tmp_path, monkeypatch):
    (tmp_path / "file.rda").write_bytes(CONTENT)
    monkeypatch.setenv("IVLAB_DATA_MIRROR", str(tmp_path))
    assert download.fetch(source(server, "good"))
    (tmp_path / "file.rda").write_bytes(b"now wrong, but no longer consulted")
    assert download.fetch(source(server, "good"))
    assert not server.asked


def test_offline_asks_nobody(server, monkeypatch):
    monkeypatch.setenv("IVLAB_OFFLINE", "1")
    assert not download.fetch(source(server, "good"))
    assert not server.asked
