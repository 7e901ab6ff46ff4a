import pytest

from feederplan.errors import InputError
from feederplan.grid.node_limits import bus_bands, loading_limit
from feederplan.validation.case_checks import validate_case
from tests.reading.samples import case_in, feeder, said


def limited():
    net = feeder()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [1, 0.97, 0.95, 0.8], 2.0
    net.line["max_loading_percent"] = 35.0
    return net


def test_stored_limits_take_the_place_of_looser_defaults(tmp_path):
    case = case_in(tmp_path, net=limited())
    bands = bus_bands(case.net, case.study.limits).loc[[20, 30, 40], :"vm_max_pu"]
    assert bands.values.tolist() == [[0.97, 1.1], [0.95, 1.1], [0.9, 1.1]]
    assert loading_limit(case.study.limits, "line") == 35


def test_the_studys_limits_come_first_with_a_warning(tmp_path):
    case = case_in(tmp_path, net=limited(), limits={"vm_min_pu": 0.96, "loading_percent": 100})
    assert set(bus_bands(case.net, case.study.limits).vm_min_pu[[20, 30, 40]]) == {0.96}
    warnings = said(found for found in case.findings if found.severity == "warning")
    assert "tighter than limits.vm_min_pu, and is not used: 0.97 at 20" in warnings
    assert "tighter than limits.line_loading_percent" in warnings


def test_a_network_in_which_nothing_flows_is_refused(tmp_path):
    net = feeder()
    net.load["in_service"], net.sgen["scaling"] = False, 0.0
    with pytest.raises(InputError, match="no source reaches any load or generation"):
        validate_case(case_in(tmp_path, net=net))
