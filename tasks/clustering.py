"""From a case to the clusters of its network."""

from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.execution.steps import step
from feederplan.partition.clusters import Partition
from feederplan.partition.clusters import partition as find_clusters
from feederplan.partition.sensitivities import Sensitivities
from feederplan.partition.sensitivities import sensitivities as voltage_sensitivities
from feederplan.runner import INLINE, Runner
from feederplan.series import Periods
from feederplan.topology.start import starting_net


@step("starting network", stage="topology")
def starting_network(case: Case) -> pandapowerNet:
    """A radial network that supplies every load, to start from."""
    return starting_net(case)


@step("sensitivities", stage="sensitivities")
def sensitivities(
    case: Case, net: pandapowerNet, periods: Periods, runner: Runner = INLINE
) -> Sensitivities:
    """How voltages follow power, at the peaks of load and generation."""
    return voltage_sensitivities(case, net, periods, runner)


@step("partition", stage="partition")
def partition(
    case: Case, net: pandapowerNet, periods: Periods, voltages: Sensitivities
) -> Partition:
    """The clusters, and their scores."""
    return find_clusters(case, net, periods, voltages)
