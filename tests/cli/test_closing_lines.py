from dataclasses import replace

from feederplan.cli.closing_lines import say_run
from feederplan.errors import Finding
from feederplan.publishing.store import PublishedRun
from tests.feeders import chain_feeder, make_case
from tests.plans import whole_run


def test_the_summary_places_its_warnings_and_shows_no_loading_without_ratings(capsys):
    warning = Finding("warning", "is in NOK", row=3, column="cost", file="cables.csv")
    run = whole_run(replace(make_case(chain_feeder(max_i_ka=99999.0)), findings=(warning,)))
    say_run(PublishedRun(**vars(run), path="runs"))
    said = capsys.readouterr().out
    assert "cables.csv, row 3, column cost: is in NOK" in said
    assert "highest voltage" in said
    assert "highest loading" not in said
