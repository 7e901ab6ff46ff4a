"""The most that one schedule can cost anywhere in the uncertainty set."""

import numpy as np

from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.margins import ALLOWANCE
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Deviation


def schedule_bound(point: OperatingPoint) -> tuple[float, Deviation]:
    """The most that a year can cost with this dispatch, and a realisation near that.

    Losses are convex, so no ranking finds their worst case. But a flow's change is at most
    its reach, so its square is at most the reach times the sum of the deviations below it. That
    bound is linear. It is added, where it exceeds the square, to the AC cost at its own worst case.
    """
    worst, allowance = _ranked(point)
    there = OperatingPoint(point.problem, Snapshots.of(point.problem, [worst]), point.decisions)
    return there.cost + allowance, worst


def lossiest(point: OperatingPoint) -> Deviation:
    """The realisation of `schedule_bound` alone."""
    return _ranked(point)[0]


def _ranked(point: OperatingPoint) -> tuple[Deviation, float]:
    return point.problem.remembered(
        "lossiest", point.decisions.digest(), lambda: _by_ranking(point)
    )


def _by_ranking(point: OperatingPoint) -> tuple[Deviation, float]:
    problem, tree, uncertainty = point.problem, point.grid.tree, point.uncertainty
    bend, slope = problem.loss_price * point.curvature, problem.loss_price * point.marginal_losses
    load_p, load_q, generation = map(np.maximum, *uncertainty.reaches.values())
    periods, deviations, allowed = np.arange(len(point.snapshots)), [], 0.0
    by_rules, uneven = point.gain_by_rules(periods, slope) if problem.inverters.rules else (0, 0)
    by_generator = by_rules - problem.generation.tariff
    for family, reach, gain, own, own_bonus in (
        (uncertainty.load_p, load_p, slope.real, 0, 0),
        (uncertainty.load_q, load_q, slope.imag, 0, 0),
        (uncertainty.generation, generation + 2 * load_p, slope.real, by_generator, uneven),
    ):
        bonus = tree.along(bend * reach)[family.node].T
        deviations.append(
            family.worst(periods, gain[family.node].T + own, ALLOWANCE * bonus + own_bonus)
        )
        allowed += (bonus * np.abs(deviations[-1])) @ family.size
    worst = Deviation(*deviations)
    squares = (bend * np.abs(tree.below(uncertainty.errors(worst).injection)) ** 2).sum(axis=0)
    return worst, ALLOWANCE * float(point.snapshots.hours @ (allowed - squares).clip(0))
