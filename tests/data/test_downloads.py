"""URLs and the ECB's history, against a server on loopback."""

import http.server
import threading
import time

import pytest

from regpred_dist import InputError, StorageError, open_run, read_rates
from regpred_dist.data.files import sources
from regpred_dist.storage import folder

HISTORY = sources.fetch("builtin")[1]


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Sends its `answers` in turn, and the last one from then on."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = server.answers[min(server.asked, len(server.answers) - 1)]
            server.asked += 1
            if status is None:
                time.sleep(0.5)
                return
            self.send_response(status)
            self.send_header("Retry-After", "3600")
            self.end_headers()
            self.wfile.write(body)

        do_HEAD = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("REGPRED_ECB_URL", f"{server.url}/history.zip")
        monkeypatch.setenv("HOME", str(tmp_path))
        monkeypatch.setattr(sources, "_RETRY", sources._RETRY.new(backoff_factor=0))
        yield server
        server.shutdown()


def test_ecb_is_retried_and_then_cached(server):
    server.answers = [(503, b""), (200, HISTORY)]
    assert read_rates("ecb", "EUR/USD")["y"].iloc[0] == 1.1789
    read_rates("ecb", "EUR/USD")
    assert server.asked == 2


def test_an_old_copy_stands_in_for_a_bad_download_with_a_warning(server, monkeypatch, caplog):
    server.answers = [(200, HISTORY), (200, HISTORY[:1000])]
    monkeypatch.setattr(sources, "_CACHE_SECONDS", -1)
    assert sources.fetch("ecb")[1] == sources.fetch("ecb")[1] == HISTORY
    assert "Using the copy" in caplog.text


def test_a_silent_server_times_out(server, monkeypatch):
    server.answers = [(None, b"")]
    monkeypatch.setattr(sources, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(InputError, match="timed out"):
        read_rates("ecb")


def test_a_download_and_a_store_give_up_at_their_deadline(server, monkeypatch):
    server.answers = [(None, b"")]
    monkeypatch.setattr(sources, "_DOWNLOAD_SECONDS", 0.1)
    with pytest.raises(InputError, match="timed out after"):
        read_rates(f"{server.url}/rates.csv")
    server.answers = [(None, b""), (403, b"")]
    server.asked = 0
    monkeypatch.setattr(folder, "STORE_SECONDS", 0.1)
    query = f"endpoint_override={server.url[7:]}&scheme=http&region=us-east-1"
    with pytest.raises(StorageError, match="timed out after"):
        open_run(f"s3://user:secret@bucket/run?{query}")


def test_a_urls_secrets_reach_neither_the_origin_nor_an_error(server):
    server.answers = [(200, b"Date,Close\n2024-01-02,1.1\n2024-01-03,1.2\n"), (404, b"")]
    url = server.url.replace("//", "//user:hunter2@") + "/EURUSD.csv?token=hunter3"
    assert read_rates(url).attrs["origins"] == {"EUR/USD": f"{server.url}/EURUSD.csv"}
    with pytest.raises(InputError, match="404") as refusal:
        read_rates(url)
    assert "hunter" not in str(refusal.value)
