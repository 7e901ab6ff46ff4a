"""A small study, the command line and a webhook receiver, for tests in every folder."""

import json
import logging
import signal
import threading
import warnings
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import feederplan
from feederplan.cli import main
from feederplan.execution import alerts
from feederplan.execution import webhook as delivery


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    from tests.execution.studies import write_study

    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def reference(study, tmp_path_factory):
    """The study's run in this process alone, with no cache."""
    out = tmp_path_factory.mktemp("reference")
    return feederplan.run(study, out=out, direct=True, cache=False, workers=1)


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and undo what it sets up for a process of its own."""

    def call(*arguments):
        log = logging.getLogger("feederplan")
        before = log.handlers, log.level, signal.getsignal(signal.SIGTERM)
        capsys.readouterr()
        try:
            with warnings.catch_warnings(), pytest.raises(SystemExit) as ending:
                main([str(argument) for argument in arguments])
        finally:
            log.handlers = before[0]
            log.setLevel(before[1])
            signal.signal(signal.SIGTERM, before[2])
        return Ended(ending.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def webhook(monkeypatch):
    """A receiver on loopback. It gives the `answers`, each a status and headers, and then 200."""

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = server.answers.pop(0) if server.answers else (200, {})
            server.requests.append((self.path, self.headers.get("Authorization")))
            if status == 200:
                server.alerts.append(body)
            self.send_response(status)
            for name, text in headers.items():
                self.send_header(name, text)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.alerts, server.answers, server.requests, server.secret = [], [], [], "T0P-S3CRET"
        server.host = f"127.0.0.1:{server.server_port}"
        monkeypatch.setenv(alerts.WEBHOOK_VARIABLE, f"http://{server.host}/{server.secret}")
        monkeypatch.setattr(delivery, "PAUSES_S", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
