import io
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import scipy.io
import soundfile
from helpers import noise, samples_of

COUNTS = (3000 * noise(5000, 1)).astype(np.int16)


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


MAT = saved(lambda file: scipy.io.savemat(file, {"factory1": COUNTS}))
BODIES = {
    "/factory1.mat": MAT,
    "/f16.mat": saved(lambda file: scipy.io.savemat(file, {"f16": COUNTS.astype(float)})),
    "/volvo.wav": saved(lambda file: soundfile.write(file, COUNTS, 19_980, format="WAV")),
    "/pink.mat": b"<html>Please log in</html>",
    "/white.mat": b"503",
    "/hfchannel.mat": b"503\n0\n",
    "/babble.mat": MAT,
}


@pytest.fixture
def url():
    released = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/m109.mat":
                released.wait(10)
            elif body := BODIES.get(self.path):
                self.send_response(200)
                self.send_header("Content-Length", len(body))
                self.end_headers()
                self.wfile.write(body[:2000] if "babble" in self.path else body)
            else:
                self.send_error(404)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        released.set()
        server.shutdown()


@pytest.mark.parametrize("name", ["factory1", "f16", "volvo"])
def test_fetch_and_use(cli, url, name):
    assert f"anc-stream fetch spib:{name}" in cli(f"process spib:{name}", status=1).err
    cli(f"fetch spib:{name} --base-url", url)
    np.testing.assert_array_equal(samples_of(f"spib:{name}"), COUNTS / 32768)
    assert cli(f"process spib:{name} --json").json["rate"] == 19_980


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pink", "not a whole recording"),
        ("white", "not a whole recording"),
        ("hfchannel", "not a whole recording"),
        ("babble", "broke off"),
        ("m109", "timed out"),
        ("leopard", "404"),
    ],
)
def test_a_failed_download_leaves_nothing(cli, url, name, cause):
    assert cause in cli(f"fetch spib:{name} --timeout 0.3 --base-url", url, status=1).err
    assert os.listdir("spib") == []
