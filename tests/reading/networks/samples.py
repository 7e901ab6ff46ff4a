"""One three-bus feeder in several forms, and its loss worked out without pandapower."""

import pytest

from feederplan.errors import InputError
from feederplan.grid.base_flow import run_pandapower
from feederplan.reading.networks.network_reader import read_network
from feederplan.study.network_table import Network

BUSES = "Bus,Base kV,Type\n1,10,slack\n2,10,PQ\n3,10,PQ\n"
LINES = "From,To,R (ohm),X (ohm),Length (km),Imax (A)\n1,2,1,0.8,2,300\n2,3,2,1,4,200\n"
LOADS = "Bus,P (kW),Q (kvar)\n2,400,100\n3,600,200\n"

CASE = """function mpc = three
% Ohm and kW; converted below.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1  3  0    0    0 0 1 1 0 10 1 1.1 0.9;
%   7  1  900  0    0 0 1 1 0 10 1 1.1 0.9;
    20 1  400  100  0 0 1 1 0 10 1 1.1 0.9
    35 1  600  200  0 0 1 1 0 sqrt(400)/2 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1];
mpc.branch = [
    1  20 1 0.8 0 0 0 0 0 0 1;
    20 35 2 1   0 0 0 0 0 0 1;
    1  35 2 2   0 0 0 0 0 0 0;
];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;  % in volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def by_hand(z=(1 + 0.8j, 2 + 1j), s=(0.4 + 0.1j, 0.6 + 0.2j), kv=10.0):
    """The loss in kW and the voltages in per unit, by Kirchhoff's laws."""
    near = far = kv
    for _ in range(60):
        lower = (s[1] / far).conjugate()
        upper = (s[0] / near).conjugate() + lower
        near = kv - z[0] * upper
        far = near - z[1] * lower
    loss_mw = z[0].real * abs(upper) ** 2 + z[1].real * abs(lower) ** 2
    return 1e3 * loss_mw, (1.0, abs(near) / kv, abs(far) / kv)


LOSS_KW = pytest.approx(by_hand()[0], rel=1e-5)


def write(folder, files):
    for name, content in files.items():
        if content is not None:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def tables(folder, **changed):
    files = {"buses": BUSES, "lines": LINES, "loads": LOADS} | changed
    return write(folder, {f"{name}.csv": text for name, text in files.items()})


def read(source, **settings):
    return read_network(Network(source=str(source), **settings))


def refusal(source, **settings):
    with pytest.raises(InputError) as caught:
        read(source, **settings)
    return str(caught.value)


def loss_kw(net):
    run_pandapower(net, max_iteration=30)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def said(findings):
    return "\n".join(map(str, findings))
