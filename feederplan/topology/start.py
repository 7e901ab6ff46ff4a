"""The radial network on which the stages before planning work."""

from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.topology.layouts import first_spanning, trimmed
from feederplan.topology.space import line_space
from feederplan.topology.switching import switchable_lines


def has_line_choice(case: Case) -> bool:
    return bool(len(case.candidates) or len(switchable_lines(case)))


def starting_net(case: Case) -> pandapowerNet:
    """Today's network, with its loops opened and its unsupplied loads connected cheaply.

    With no line to choose, it is `case.net` itself.
    """
    if not has_line_choice(case):
        return case.net
    space = line_space(case)
    return space.network(trimmed(space, first_spanning(space), space.is_required))
