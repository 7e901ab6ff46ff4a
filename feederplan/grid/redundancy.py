"""What is left of circuits side by side when one of them fails."""

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.grid.two_ports import TwoPorts


def without_each(ports: TwoPorts, group: Ints) -> tuple[Ints, TwoPorts]:
    """The parts that have others in their run of `group`, and for each the others as one."""
    first = np.searchsorted(group, group)
    count = np.searchsorted(group, group, side="right") - first
    failed = np.repeat(np.arange(len(group)), count)
    other = first[failed] + np.arange(len(failed)) - np.repeat(np.cumsum(count) - count, count)
    failed, other = failed[other != failed], other[other != failed]
    return np.unique(failed), ports.take(other).side_by_side(failed)


def outage_merits(ports: TwoPorts, group: Ints) -> Floats:
    """By group: the least rating and admittance after one failure, and whether it is one part.

    A single part is resupplied by a tie, which may hold where a weak part beside it would not.
    """
    failed, left = without_each(ports, group)
    groups, of_part = np.unique(group, return_inverse=True)
    least = np.zeros((len(groups), 2))
    least[of_part[failed]] = np.inf
    np.minimum.at(least, of_part[failed], np.column_stack([left.rating_to, 1 / np.abs(left.z)]))
    return np.column_stack([least, np.bincount(of_part) == 1])
