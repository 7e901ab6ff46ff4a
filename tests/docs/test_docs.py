"""The manual's commands, snippets and names are those of the product."""

import importlib
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

from feederplan.cli import app
from feederplan.study.loading import parse_study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    """Those in blocks and in running text."""
    found = re.findall(r"(?:^|`|bin/)feederplan ([a-z][^`\n]*)", page.read_text("utf-8"), re.M)
    known = typer.main.get_command(app).commands
    split = (
        shlex.split(line.rstrip("\\"), comments=True) for line in found if line.split()[0] in known
    )
    return [(known[words[0]], words[1:]) for words in split]


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make docs`"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@each_page
def test_studies_and_flags_exist(page):
    for snippet in blocks(page, "toml"):
        tables = tomllib.loads(snippet)
        tables["network"] = {"source": "feeder"} | tables.get("network", {})
        assert parse_study({"name": "snippet"} | tables).network.source
    for command, words in commands(page):
        inner = getattr(command, "commands", {}).get(words[0] if words else None, command)
        flags = {flag for each in inner.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= flags | {"--help"}


def test_the_equations_name_functions_that_exist():
    names = re.findall(
        r"`((?:partition|planning|model|measures|solver)\.[\w.]+)\.(\w+)`",
        (ROOT / "docs/method.md").read_text("utf-8"),
    )
    assert len(names) > 20
    for module, name in names:
        assert hasattr(importlib.import_module(f"feederplan.{module}"), name), name


@pytest.mark.slow
def test_a_newcomer_gets_from_a_spreadsheet_to_a_report(tmp_path):
    page = ROOT / "docs/your-feeder.md"
    for name, text in re.findall(
        r"^`([^`]+)`\n\n```\w+\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    (shell,), (snippet,) = blocks(page, "sh"), blocks(page, "python")
    *_, summary = (python("-m", *shlex.split(line)) for line in shell.splitlines())
    (report,) = tmp_path.glob(f"runs/study={tmp_path.name}/run=*/report.html")
    assert "verified" in summary
    assert "Farm" in report.read_text("utf-8")

    # The same tables as the sheets of one workbook.
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as workbook:
        for table in (tmp_path / "feeder").iterdir():
            pd.read_csv(table).to_excel(workbook, sheet_name=table.stem, index=False)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace('"feeder" ', '"feeder.xlsx"'))
    assert python("-c", snippet).startswith("verified")
