"""Inputs and runs on an S3 mock and on a web server, both on loopback."""

import json
import shutil
import socket
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
import fsspec
import pytest
from moto.server import ThreadedMotoServer

import feederplan
from feederplan.execution import faults
from feederplan.files.access import folder_files, read_bytes
from feederplan.files.stores import without_secrets
from feederplan.reading.hashes import input_hashes
from tests.execution.studies import write_study

pytestmark = pytest.mark.slow

HERE = ("--direct", "--workers", "1")
KEYS = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy", "region_name": "us-east-1"}


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


def point_at(endpoint, monkeypatch):
    options = {"retries": {"total_max_attempts": 1}, "proxies": {}}
    settings = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    settings["config_kwargs"] = options
    monkeypatch.setitem(fsspec.config.conf, "s3", settings)
    monkeypatch.setenv("FSSPEC_S3", json.dumps(settings))  # for worker processes
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)


@pytest.fixture
def s3(endpoint, monkeypatch):
    """Someone else's client, with an empty bucket `grid`."""
    point_at(endpoint, monkeypatch)
    client = boto3.client("s3", endpoint_url=endpoint, **KEYS)
    client.create_bucket(Bucket="grid")
    client.put = lambda key, body=b"": client.put_object(Bucket="grid", Key=key, Body=body)
    client.names = lambda: [
        o["Key"] for o in client.list_objects(Bucket="grid").get("Contents", ())
    ]
    yield client
    for key in client.names():
        client.delete_object(Bucket="grid", Key=key)


def test_files_that_are_added_or_replaced_are_seen(s3):
    s3.put("studies/north.toml", b'[network]\nsource = "../feeder-10.5kV"')
    s3.put("feeder-10.5kV/")
    s3.put("feeder-10.5kV/lines.csv", b"one")
    study = feederplan.load_study("s3://grid/studies/north.toml")
    assert folder_files(study.network.source) == ["s3://grid/feeder-10.5kV/lines.csv"]
    hashes = [input_hashes(study)["network.source"]]
    for name, body in (("loads.csv", b"two"), ("lines.csv", b"three")):
        s3.put(f"feeder-10.5kV/{name}", body)
        hashes.append(input_hashes(study)["network.source"])
        assert read_bytes(f"{study.network.source}/{name}") == body
    assert len(set(hashes)) == 3


def test_a_fleet_is_read_from_a_bucket_and_published_to_it(
    s3, cli, study, reference, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    s3.put("studies/")
    for file in study.parent.iterdir():
        s3.put(f"studies/{file.name}", file.read_bytes())

    def fleet():
        ended = cli("fleet", "s3://grid/studies", "--out", "s3://grid/runs", "--json", *HERE)
        return {row["study"]: row for row in json.loads(ended.out)["studies"]}

    assert fleet()["sunny"]["worst_cost"] == pytest.approx(reference.manifest["worst_cost"])
    s3.put("studies/added.toml", b"[")
    rows = fleet()
    assert (rows["added.toml"]["status"], rows["sunny"]["unchanged"]) == ("bad_input", True)

    run = f"s3://grid/runs/{rows['sunny']['folder'].removeprefix('../../')}"
    assert cli("data-docs", run, "--out", "s3://grid/docs").out == "s3://grid/docs/index.html\n"
    assert "docs/index.html" in s3.names()
    assert not any(key.endswith(".writable") for key in s3.names())
    assert list(tmp_path.iterdir()) == []


def test_a_mistyped_bucket_is_refused_and_not_created(s3, cli, study, reference):
    for command in (
        ("run", study, *HERE, "--out", "s3://gird/runs"),
        ("data-docs", reference.path, "--out", "s3://gird/docs"),
        ("report", reference.path, "--out", "s3://gird/report.html"),
    ):
        ended = cli(*command)
        assert (ended.status, "ingest" in ended.err) == (2, False)
        assert "s3://gird" in ended.err
        assert "bucket does not exist" in ended.err
    assert [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]] == ["grid"]


def test_a_store_that_does_not_answer_shows_before_the_planning(cli, study, monkeypatch):
    monkeypatch.setattr(faults, "PAUSES_S", (0,))
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        point_at(f"http://127.0.0.1:{deaf.getsockname()[1]}", monkeypatch)
        ended = cli("run", study, "--out", "s3://grid/runs", *HERE)
        unread = cli("run", "s3://grid/study.toml", *HERE)
    assert (ended.status, "ingest" in ended.err) == (1, False)
    assert "failed 2 times: s3://grid/runs cannot be reached" in ended.err
    assert unread.status == 1
    assert "failed 2 times: study.toml cannot be reached" in unread.err


@contextmanager
def web_server(folder):
    """It wants a signature for each table, and fails the first attempt to open each file."""
    failed = set()

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if self.path not in failed:
                if self.command == "GET":  # a client that is refused a HEAD tries this next
                    failed.add(self.path)
                return self.send_error(503)
            if ".csv" in self.path and not self.path.endswith("?sig=T0KEN"):
                return self.send_error(403)
            return super().send_head()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_first_read_is_tried_again_and_no_signature_is_published(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(faults, "PAUSES_S", (0, 0))
    write_study(tmp_path / "site")
    with web_server(tmp_path / "site") as host:
        signed = f"profiles.source=http://user:T0KEN@{host}/sunny.csv?sig=T0KEN"
        ended = cli("run", f"http://{host}/sunny.toml", "--set", signed, "--out", tmp_path, *HERE)
    assert ended.status == 0, ended.err
    assert ended.err.count("trying again") == 3
    (stored,) = tmp_path.glob("study=sunny/run=*/study.json")
    assert json.loads(stored.read_text())["profiles"]["source"] == f"http://{host}/sunny.csv"
    written = [file.read_bytes() for file in Path(stored).parent.iterdir()]
    assert not any(b"T0KEN" in content for content in [*written, (ended.out + ended.err).encode()])


@pytest.mark.parametrize("command", ["inspect", "partition"])
def test_commands_that_only_read_try_again_too(cli, study, monkeypatch, command):
    monkeypatch.setattr(faults, "PAUSES_S", (0, 0))
    with web_server(study.parent) as host:
        ended = cli(command, study, "--set", f"network.source=http://{host}/sunny.json")
    assert (ended.status, ended.err.count("trying again")) == (0, 1)


def test_a_passing_fault_does_not_make_an_unchanged_study_a_changed_one(
    cli, study, reference, tmp_path, monkeypatch
):
    monkeypatch.setattr(faults, "PAUSES_S", (0, 0))
    out = shutil.copytree(Path(reference.path).parents[1], tmp_path / "runs")
    with web_server(study.parent) as host:
        remote = ("--set", f"network.source=http://{host}/sunny.json")
        ended = cli("fleet", study.parent, *remote, "--out", out, "--json", *HERE)
    assert "trying again" in ended.err
    assert [row["unchanged"] for row in json.loads(ended.out)["studies"]] == [True]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://u:p@host/a b.xlsx?sig=1&se=2#Loads", "https://host/a b.xlsx#Loads"),
        ("zip://a.csv::s3://key:secret@grid/b.zip?x=1", "zip://a.csv::s3://grid/b.zip"),
        ("403, url='https://host/a.csv?sig=1' again", "403, url='https://host/a.csv' again"),
        ("/data/who@where/what?.csv", "/data/who@where/what?.csv"),
    ],
)
def test_only_the_secrets_are_taken_from_a_url(text, shown):
    assert without_secrets(text) == shown
