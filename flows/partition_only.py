"""The stages from a study to its clusters, with no plan."""

from dataclasses import replace
from functools import partial

from feederplan.days.selection import representative_days
from feederplan.execution.faults import with_retries
from feederplan.grid.windings import star_points
from feederplan.partition.clusters import Partition, partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.study import Study
from feederplan.topology.start import starting_net
from feederplan.validation.case_checks import validate_case


def partition_study(study: Study) -> Partition:
    """The clusters that a run of this study starts from, with every finding on the way."""
    case = with_retries("reading the inputs", partial(read_case, study))
    findings = validate_case(case)
    net, periods = starting_net(case), representative_days(case)
    found = partition(case, net, periods, sensitivities(case, net, periods, Inline()))
    return replace(found.without(star_points(net)), findings=(*findings, *found.findings))
