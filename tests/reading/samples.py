"""Small networks and files for the tests of tables and profiles."""

from copy import copy, deepcopy
from functools import cache
from types import SimpleNamespace

import pandapower as pp
from hypothesis import HealthCheck, settings

from feederplan.reading.case_reader import read_case
from feederplan.reading.profiles.profile_reader import read_profiles
from feederplan.study.loading import parse_study

seeded = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@cache
def _feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0, index=[10, 20, 30, 40])
    pp.create_ext_grid(net, 10)
    pp.create_lines_from_parameters(net, [10, 20, 10], [20, 30, 40], 2.0, 0.3, 0.1, 0.0, 0.2)
    pp.create_loads(net, [20, 30], [1.0, 3.0], [0.5, 0.6], name=["Mill", "School"], index=[1, 2])
    pp.create_sgen(net, 40, 2.0, name="Roof")
    return net


def feeder():
    """Loads 1 and 2 (1 and 3 MW) on one feeder, and generator 0 (2 MW) on another."""
    return deepcopy(_feeder())


def study_in(folder, files=None, **tables):
    for name, text in (files or {}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return parse_study({"network": {"source": "in memory"}, **tables}, folder)


def case_in(folder, files=None, net=None, **tables):
    return read_case(study_in(folder, files, **tables), feeder() if net is None else net)


def series_of(study, net=None):
    """The network, profiles and findings of a case, at a third of the cost of a whole one."""
    net = copy(_feeder()) if net is None else net
    net.update({name: net[name].copy() for name in ("load", "sgen")})
    profiles, findings = read_profiles(study.profiles, net)
    return SimpleNamespace(net=net, profiles=profiles, findings=findings)


def series_in(folder, files=None, net=None, **tables):
    return series_of(study_in(folder, files, **tables), net)


def said(findings):
    return "\n".join(str(finding) for finding in findings)
