"""What a command does before its result, and what it leaves until afterwards."""

import sys

import pytest

from feederplan.cli import run_command
from tests.execution.processes import Command
from tests.execution.studies import runs_in

pytestmark = pytest.mark.slow

# The marks pass Python's buffer, so a result that is left in it comes after them.
WATCHED = """
import os, sys
from feederplan.cli import main
from feederplan.execution.prefect import server

def marked(function, mark):
    def call(*arguments, **options):
        os.write(1, f"{mark()}\\n".encode())
        return function(*arguments, **options)
    return call

server.start_python = marked(server.start_python, lambda: f"pandas: {'pandas' in sys.modules}")
server.stop = marked(server.stop, lambda: "stopping")
main()
"""

LISTED = """
import sys
from feederplan.cli import main

try:
    main()
finally:
    print(sorted({"boto3", "matplotlib", "prefect", "seaborn", "sqlalchemy"} & set(sys.modules)))
    import sqlalchemy
"""

IN_A_SCRIPT = """
import sys
import feederplan

feederplan.run(sys.argv[1], out=sys.argv[2], direct=True, workers=1)
from great_expectations.compatibility.sqlalchemy import sqlalchemy
print(bool(sqlalchemy))
"""


def lines_of(program, *arguments):
    with Command([sys.executable, "-c", program, *arguments], PYTHONUNBUFFERED="") as command:
        assert command.finish() == 0, command.err
    return command.out.splitlines()


def test_the_server_starts_before_pandas_and_stops_after_the_result(study, tmp_path):
    lines = lines_of(WATCHED, "run", study, "--out", tmp_path)
    assert lines[0] == "pandas: False"
    assert lines[-2].startswith("Report")
    assert lines[-1] == "stopping"


def test_a_command_leaves_optional_libraries_unloaded_but_importable(study, tmp_path):
    assert lines_of(LISTED, "run", study, "--out", tmp_path, "--direct")[-1] == "[]"


def test_a_script_keeps_the_optional_parts_of_its_libraries(study, tmp_path):
    assert lines_of(IN_A_SCRIPT, study, tmp_path) == ["True"]


def test_a_result_that_cannot_be_printed_sends_no_alert(cli, study, webhook, tmp_path, monkeypatch):
    def say_run(run):
        raise OSError("the terminal is gone")

    monkeypatch.setattr(run_command, "say_run", say_run)
    assert cli("run", study, "--out", tmp_path, "--direct", "--workers", "1").status == 1
    assert len(runs_in(tmp_path)) == 1
    assert webhook.alerts == []
