"""`report.html`: the plan, for people."""

import logging

from feederplan.publishing.run import Run
from feederplan.report.assumptions import assumptions, notes
from feederplan.report.canvas import Canvas
from feederplan.report.cost_charts import bounds_chart, cost_chart
from feederplan.report.critical_days import critical_days
from feederplan.report.document import render
from feederplan.report.first_screen import doubt, duties, headline, key_figures, measures, verdict
from feederplan.report.hosting_charts import hosting_charts
from feederplan.report.limit_table import limit_table
from feederplan.report.operation_section import dependence, needs, settings, worth
from feederplan.report.outage_section import covered, least_reliable, not_covered, outage_section
from feederplan.report.plan_map import plan_map
from feederplan.report.positions import place_buses
from feederplan.report.results import Results
from feederplan.report.staged_charts import staged_charts
from feederplan.report.staged_summary import Staged
from feederplan.report.state_maps import loading_map, voltage_map
from feederplan.report.voltage_profile import voltage_profiles

log = logging.getLogger(__name__)


def report_or_notice(run: Run | Results) -> str:
    """A fault in a drawing must not cost the plan, which may have taken hours."""
    try:
        return render_report(run)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        log.warning("the run is published without its report, which could not be built: %s", cause)
        return render("notice.html", manifest=run.manifest, cause=cause)


def render_report(run: Run | Results) -> str:
    results = Results(run.manifest, run.tables, run.study)
    canvas = Canvas(place_buses(results.buses, results.branches))
    staged = Staged.of(results)
    return render(
        "report.html",
        staged=staged,
        staged_charts=staged and staged_charts(staged, canvas),
        results=results,
        manifest=results.manifest,
        headline=staged.headline if staged else headline(results),
        verdict=verdict(results),
        key_figures=staged.key_figures if staged and results.holds else key_figures(results),
        measures=measures(results),
        doubt=staged.doubt if staged else doubt(results),
        duties=duties(results),
        dependence=dependence(results),
        rule_settings=settings(results),
        needs=needs(results),
        worth=worth(results),
        limits=limit_table(results),
        positions=canvas.positions,
        plan_map=plan_map(results, canvas),
        voltage_map=voltage_map(results, canvas),
        loading_map=loading_map(results, canvas),
        outages=outage_section(results, canvas),
        least_reliable=least_reliable(results),
        outages_covered=covered(results),
        outages_not_covered=not_covered(results),
        voltage_profiles=voltage_profiles(results),
        critical_days=critical_days(results),
        cost_chart=cost_chart(results),
        hosting_charts=hosting_charts(results),
        bounds_chart=bounds_chart(results),
        assumptions=assumptions(results),
        notes=notes(results),
    )
