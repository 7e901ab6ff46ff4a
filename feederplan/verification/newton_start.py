"""Voltages from which pandapower's Newton-Raphson method has little or nothing left to do.

They come from its own admittance matrix, by the implicit Z-bus method, which factorises it once
for all periods. pandapower still tests them against its equations, and goes on if they are off.
"""

import numpy as np
from pandapower import pandapowerNet
from pandapower.pypower.idx_bus import VA, VM
from scipy.sparse.linalg import splu

from feederplan.arrays import Complexes
from feederplan.grid.shunts import live

MOST_ITERATIONS, SETTLED_PU = 30, 1e-11
SIGNS = {"load": -1, "sgen": 1, "storage": -1}


class NewtonStart:
    """For a solved network in which only the powers will change. It uses private fields."""

    def __init__(self, net: pandapowerNet) -> None:
        solved, self.net = net._ppc["internal"], net
        self.free, self.voltage = solved["pq"], solved["V"].copy()
        rows, held = solved["Ybus"].tocsr()[self.free], self.voltage.copy()
        held[self.free] = 0
        self.factors = splu(rows[:, self.free].tocsc(), "MMD_AT_PLUS_A", relax=1)
        self.from_sources = rows @ held
        self.other_power = solved["Sbus"][self.free] - self._injected()

    @classmethod
    def of(cls, net: pandapowerNet) -> "NewtonStart | None":
        """None where a generator holds a voltage, or there is nothing but sources."""
        solved = net._ppc["internal"]
        return cls(net) if len(solved.get("pq", ())) and live(net, "gen").empty else None

    @np.errstate(all="ignore")
    def put_in(self) -> None:
        """For the present powers. Where the method does not settle, the last solution stays."""
        power, voltage = self.other_power + self._injected(), self.voltage[self.free]
        for _ in range(MOST_ITERATIONS):
            before = voltage
            voltage = self.factors.solve((power / voltage).conj() - self.from_sources)
            if np.abs(voltage - before).max(initial=0) < SETTLED_PU:
                self.voltage[self.free], buses = voltage, self.net._ppc["bus"]
                buses[self.free, VM] = np.abs(voltage)
                buses[self.free, VA] = np.angle(voltage, deg=True)
                return

    def _injected(self) -> Complexes:
        net, power = self.net, np.zeros(len(self.net._ppc["bus"]), complex)
        for element, sign in SIGNS.items():
            if len(table := net[element]):
                own = table.p_mw.to_numpy(float) + 1j * table.q_mvar.to_numpy(float)
                rows = net._pd2ppc_lookups["bus"][table.bus.to_numpy(int)]
                np.add.at(power, rows, sign * own * table.in_service.to_numpy(bool))
        return power[self.free] / net._ppc["baseMVA"]
