import json
from dataclasses import replace

import lxml.html
import pandas as pd
import plotly.graph_objects as go
import pytest

from feederplan.data_contracts import outputs
from feederplan.report import words
from feederplan.report.critical_days import critical_days
from feederplan.report.first_screen import key_figures
from feederplan.report.index_pages import render_fleet, render_sweep
from feederplan.report.limit_table import limit_table
from feederplan.report.page import render_report, report_or_notice
from feederplan.report.voltage_profile import voltage_profiles
from tests.feeders import chain_feeder, make_case
from tests.plans import whole_run
from tests.report.samples import (
    CONTRACTS,
    ODD_NAMES,
    changed,
    fleet_table,
    large_tree,
    oddly_named,
    sample,
    sweep_table,
    text_of,
    without_uncertainty,
)


def charts(page):
    found = lxml.html.fromstring(page).find_class("chart")
    return {chart.get("aria-label"): json.loads(chart.find("script").text) for chart in found}


def trace(figure, name):
    return next(one for one in figure["data"] if one.get("name") == name)


def test_the_first_screen_has_the_runs_own_figures():
    results = sample(robust=True)
    page, manifest = render_report(results), results.manifest
    assert "The plan holds every limit" in text_of(page, "verdict")
    for key in ("capex", "nominal_cost", "worst_cost"):
        assert f"{manifest[key]:,.0f}" in text_of(page).partition("What to build")[0]
    assert "Storage at 1 site" in text_of(page, "measures")
    assert "bus farm Holds a limit" in text_of(page, "measures")
    before, after = (manifest[stage]["export_mw"] for stage in ("before", "after"))
    assert f"≤ 0.5 MW {before:.3f} MW ✕ {after:.2f} MW ✓" in text_of(page, "limits")


def test_a_failed_run_is_never_called_verified_and_says_where_it_fails():
    results = sample(holds=False)
    page = render_report(results)
    assert "verified" not in text_of(page).lower()
    assert "✓" not in text_of(page, "verdict")
    assert "No plan was found" in text_of(page, "verdict")
    assert results.violations("after").message.iloc[0] in text_of(page, "failures")


def test_a_limit_that_only_the_year_check_breaks_is_shown_broken_and_marked():
    results = sample()
    breach = {"stage": "year", "limit": "vm_max", "place": "bus", "place_index": 2, "value": 1.2}
    breach |= {"scenario": "nominal", "excess": 0.1, "unit": "pu", "periods": 1, "message": "High."}
    results = changed(results, {"status": "failed"}, violations=pd.DataFrame([breach]))
    before, after = next(row for row in limit_table(results) if "Highest v" in row.name).readings
    assert (before.state, after.state, after.text.split()) == ("holds", "broken", ["1.2000", "pu"])
    drawing = charts(render_report(results))["The planned network"]
    assert trace(drawing, "Limit broken")["x"] == trace(drawing, "New storage")["x"]


def test_nothing_is_ticked_where_the_power_flow_has_no_solution():
    results = sample(holds=False)
    violations = results.tables["violations"].assign(limit="convergence")
    rows = limit_table(changed(results, violations=violations))
    assert {reading.state for row in rows for reading in row.readings} == {"plain", "broken"}


@pytest.mark.parametrize(
    ("robustness", "is_uncertain", "claim"),
    [
        ("proved", True, "is proved"),
        ("searched", True, "not a proof"),
        ("proved", False, "No fore"),
    ],
)
def test_a_proof_is_claimed_only_where_there_is_one(robustness, is_uncertain, claim):
    results = changed(sample(robust=True), {"robustness": robustness})
    page = render_report(results if is_uncertain else without_uncertainty(results))
    assert claim in text_of(page, "verdict")
    assert ("Proved means" in text_of(page)) == (claim == "is proved")


@pytest.mark.parametrize(("gap", "doubt"), [(0.6, "up to 60 % cheaper"), (None, "not known")])
def test_a_wide_or_unknown_gap_is_on_the_first_screen(gap, doubt):
    assert doubt in text_of(render_report(changed(sample(), {"gap": gap})), "caution")


def test_the_band_reaches_from_the_forecast_to_the_worst_voltage():
    results = sample(robust=True)
    (profile,) = voltage_profiles(results).values()
    band = trace(profile, "Lowest, with forecast error")
    forecast, worst = results.buses.nominal_min_before, results.buses.vm_min_before
    assert band["x"] == [0, 1, 2, 2, 1, 0, None]
    assert band["y"][:-1] == pytest.approx([*forecast, *worst[::-1]], abs=1e-5)
    assert worst[2] < forecast[2]


def test_the_saving_is_against_the_cheapest_alternative():
    baselines = sample().tables["baselines"].assign(holds=True, saving=[0, 900, 700, 50])
    saving = next(
        f for f in key_figures(changed(sample(), baselines=baselines)) if "Sav" in f.label
    )
    assert (saving.value, saving.note) == ("700", "a year against building nothing")
    matched = changed(sample(), baselines=baselines.assign(saving=[0, 0, 700, 50]))
    assert "Saving" not in [figure.label for figure in key_figures(matched)]


def test_the_critical_day_shows_storage_taking_the_surplus():
    (day,) = critical_days(sample())
    assert day.title == "The day of the highest export"
    charging, before, after = (
        trace(day.figure, n) for n in ("Storage charging", "Before", "After")
    )
    assert charging["x"] == list(range(25))
    assert after["y"][12] == pytest.approx(0.5, abs=1e-3)
    assert before["y"][12] - after["y"][12] == pytest.approx(charging["y"][12], rel=0.05)


def test_storage_on_its_own_profile_is_not_shown_as_the_plans_doing():
    (day,) = critical_days(sample(holds=False))
    assert set(trace(day.figure, "Output of existing storage")["y"]) == {-0.01}
    assert "Storage charging" not in [one.get("name") for one in day.figure["data"]]


def test_lines_without_real_ratings_get_no_tick():
    page = render_report(whole_run(make_case(chain_feeder(max_i_ka=99999))))
    assert "not rated not rated" in text_of(page, "limits")
    assert "Loading on the network, before and after" not in charts(page)


def test_the_gap_is_rounded_up():
    assert key_figures(changed(sample(), {"gap": 0.00131}))[-1].value.split() == ["≤", "0.2", "%"]


def test_the_cost_items_add_up_to_the_headline():
    results = sample(robust=True)
    *items, total = trace(charts(render_report(results))["Annual cost by item"], "Worst case")["x"]
    assert sum(items) == pytest.approx(results.manifest["worst_cost"], abs=0.1)
    assert total == pytest.approx(results.manifest["worst_cost"], abs=0.01)


def test_plotly_accepts_every_figure_and_every_axis_has_a_unit():
    pages = render_report(sample(robust=True)), render_sweep(sweep_table())
    figures = [figure for page in pages for figure in charts(page).values()]
    assert len(figures) == 10
    for figure in figures:
        go.Figure(figure)
        for name, axis in figure["layout"].items():
            if name[1:5] == "axis" and axis.get("visible", True) and "ticksuffix" not in axis:
                assert axis["title"]["text"].endswith(")")


def test_names_stay_text_in_the_page():
    page = render_report(oddly_named(sample()))
    assert all(name in text_of(page, "warnings") for name in ODD_NAMES)
    assert lxml.html.fromstring(page).xpath("//img | //*[@href='x']") == []
    assert page.count("* plotly.js v") == 1


def test_a_study_of_one_period_that_needs_nothing():
    page = render_report(whole_run(make_case(chain_feeder(2))))
    assert "nothing needs to be built" in text_of(page, "verdict")
    assert "critical day" not in text_of(page)


def test_a_run_with_only_its_required_tables_has_a_report():
    empty = {name: pd.DataFrame() for name, table in CONTRACTS.items() if table.may_be_empty}
    unknown = dict.fromkeys(sample().manifest["after"])
    figures = dict.fromkeys(("lower_bound", "upper_bound", "gap", "nominal_cost", "worst_cost"))
    manifest = {"status": "failed", "before": unknown, "after": unknown, **figures}
    text = text_of(render_report(changed(sample(), manifest, **empty)))
    assert "No plan was found" in text
    assert not {"nan", "None", "<NA>"} & set(text.split())


def test_a_fault_in_the_report_leaves_a_notice_and_a_warning(caplog):
    results = sample(holds=False)
    assert "No plan was found" in text_of(report_or_notice(results))
    text = text_of(report_or_notice(replace(results, tables={})))
    assert "could not be built: KeyError" in text
    assert "status is failed" in text
    assert "without its report" in caplog.text


def test_a_large_network_is_drawn_with_few_traces_and_its_lists_are_cut():
    page = render_report(large_tree(5500))
    assert len(page) < 15e6  # it can still be sent by mail
    for figure in charts(page).values():
        assert len(figure["data"]) < 40
        assert sum(len(one["x"]) for one in figure["data"] if "markers" in one.get("mode", "")) < 99
    assert "549 line upgrades" in text_of(page, "measures")
    assert "The other 49 are in investments.parquet" in text_of(page, "investments")


def test_a_fleet_sums_only_the_plans_that_hold_and_links_to_them():
    page = render_fleet(fleet_table())
    assert "2 of 4 need attention" in text_of(page, "verdict")
    assert "Capital 40,000 for 2 plans" in text_of(page)
    root = lxml.html.fromstring(page)
    assert root.xpath("//td/strong//text()[normalize-space()]") == [
        *("east", "south", ODD_NAMES[0], "north")
    ]
    assert root.xpath("//a/@href")[-1] == "./../../study=a%2523b%20c/run=1/report.html"
    assert root.xpath("//script | //img") == []


def test_a_sweeps_curve_leaves_out_failed_and_dominated_variants():
    curve, variants = charts(render_sweep(sweep_table()))["Cost against protection"]["data"]
    assert (curve["x"], curve["y"]) == ([40, 100], [1000, 2000])
    assert variants["text"] == ["1", "2", "3"]


def test_a_sweep_with_no_trials_or_no_plan_has_a_page():
    table = sweep_table().assign(protection=float("nan"))
    assert "Sweep valley 4 variants" in text_of(render_sweep(table))
    assert list(charts(render_sweep(table))) == ["Cost by setting"]
    assert "verified" not in text_of(render_sweep(table.assign(status="failed"))).lower()


def test_every_code_of_the_tables_has_words():
    assert set(words.LIMITS) == set(outputs.LIMITS)
    assert set(words.COST_ITEMS) == set(outputs.COST_ITEMS)


@pytest.mark.parametrize(
    ("mw", "text"), [(0, "0 kW"), (0.00123, "1.23 kW"), (0.6953, "695 kW"), (0.9999, "1.00 MW")]
)
def test_power_is_given_to_three_figures(mw, text):
    assert words.power(mw).split() == text.split()
