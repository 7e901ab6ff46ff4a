import numpy as np
import pytest
from scipy.io import savemat

from feederplan.files import size_limits
from feederplan.grid.base_flow import solved
from feederplan.reading.networks.matlab import parse_case
from tests.reading.networks.samples import CASE, LOSS_KW, by_hand, loss_kw, read, refusal, write


def case_file(folder, text):
    return write(folder, {"three.m": text}) / "three.m"


def test_units_are_converted_and_buses_keep_their_numbers(tmp_path):
    net, _ = read(case_file(tmp_path, CASE.replace("Ohm", "Öhm").encode("cp1252")))
    assert net.bus.index.tolist() == [1, 20, 35]
    assert net.line.in_service.tolist() == [True, True, False]
    assert loss_kw(net) == LOSS_KW


def test_apparent_power_is_split_by_a_power_factor(tmp_path):
    split = (
        "pf = 0.8;\n"
        "mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\n"
        "mpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    )
    net, _ = read(case_file(tmp_path, CASE + split))
    assert (net.load.p_mw.sum(), net.load.q_mvar.sum()) == pytest.approx((0.8, 0.6))


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch x');",
        "mpc.bus(2, PD) = 5;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2 + 1;",
        "mpc = scale_load(2, mpc);",
        "if true",
        "x = __import__('os').getpid();",
        "x = 9^9^9;",
    ],
)
def test_any_other_statement_is_refused_by_its_line(tmp_path, statement):
    assert "three.m, row 23: the statement" in refusal(case_file(tmp_path, CASE + statement))


def test_a_variable_is_not_the_field_of_the_same_name(tmp_path):
    text = CASE.replace("Vbase =", "baseMVA = 7;\nVbase =")
    assert loss_kw(read(case_file(tmp_path, text))[0]) == LOSS_KW


def test_a_short_row_and_a_cut_file_are_named(tmp_path):
    assert "bus, row 8: has 12 values" in refusal(
        case_file(tmp_path, CASE.replace("400  100", "400"))
    )
    assert "row 12: a bracket is not closed" in refusal(
        case_file(tmp_path, CASE[: CASE.index("20 35")])
    )


def test_a_branch_of_next_to_no_impedance_solves(tmp_path):
    net, _ = read(case_file(tmp_path, CASE.replace("1  20 1 0.8", "1  20 0 1e-8")))
    assert loss_kw(net) == pytest.approx(by_hand(z=(0j, 2 + 1j))[0], rel=1e-5)


@pytest.mark.parametrize("far_kv", [0.4, 110])
def test_a_transformer_and_a_shunt_follow_matpowers_model(tmp_path, far_kv):
    text = f"""mpc.baseMVA = 10;
    mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 0 0 0 2 1 1 0 {far_kv}];
    mpc.gen = [1 0 0 0 0 1.02 10 1];
    mpc.branch = [1 2 0.01 0.1 0.2 0 0 0 0.95 30 1];"""
    voltage = solved(read(case_file(tmp_path, text))[0]).res_bus.loc[2]
    expected = 1.02 / (0.95 * np.exp(1j * np.pi / 6)) / (1 + (0.01 + 0.1j) * (0.2j + 0.1j))
    assert (voltage.vm_pu, voltage.va_degree) == pytest.approx(
        (abs(expected), np.angle(expected, deg=True))
    )


def test_mat_files_read_alike_within_the_size_limit(tmp_path, monkeypatch):
    case = parse_case(CASE, "three.m")
    content = {name: matrix.to_numpy() for name, matrix in case.matrices.items()}
    savemat(tmp_path / "three.mat", {"mpc": content | {"baseMVA": 10}}, do_compression=True)
    assert loss_kw(read(tmp_path / "three.mat")[0]) == LOSS_KW
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", 200)
    assert "too large" in refusal(tmp_path / "three.mat")
