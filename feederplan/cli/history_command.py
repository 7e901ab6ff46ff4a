"""`feederplan history`: a study's runs, and what changed."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from feederplan.cli.closing_lines import say_table
from feederplan.cli.options import DEFAULT_OUT, AsJson, Out
from feederplan.cli.terminal import say_json
from feederplan.errors import input_error
from feederplan.files.access import file_name
from feederplan.phrases import listed
from feederplan.publishing.wording import amount, shown_path


def history(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A study's name or TOML file.")],
    out: Out = DEFAULT_OUT,
    as_json: AsJson = False,
) -> None:
    """List a study's runs, and what changed between them."""
    from feederplan.publishing.history import history_of, unnamed_runs
    from feederplan.publishing.store import study_names
    from feederplan.study.loading import load_study

    known = study_names(out)
    name, unnamed = study, []
    if study not in known and file_name(study).lower().endswith(".toml"):
        loaded = load_study(study)
        name = loaded.name
        if Path(file_name(study)).stem == "study":
            unnamed = list(unnamed_runs(out, loaded))
    records = history_of(out, name, unnamed)
    if not records:
        others = f"; there are runs of {listed(known, 20)}" if known else ""
        raise input_error(f"there is no run of {name!r}{others}", file=shown_path(out))
    if as_json:
        say_json([asdict(record) for record in records])
        return
    rows = [["run", "status", "worst cost", "change", "capital", "moved", "what changed"]]
    for record in records:
        drift = record.drift
        rows.append(
            [
                record.run,
                record.status,
                amount(record.worst_cost),
                f"{drift['cost']:+.1%}" if drift else "",
                amount(record.capex),
                f"{drift['investments']:.0%}" if drift else "",
                "; ".join(record.changes) or "nothing",
            ]
        )
    say_table(rows, "<<>>>><")
