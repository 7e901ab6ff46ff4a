"""What the other stages of a staged plan have settled for one of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feederplan.arrays import Floats

TWIN = ""  # the type of a circuit that is like the old one


class Work(NamedTuple):
    """One step of an upgrade. A route goes by the id of its shortest line or transformer."""

    element: str
    route: int
    type_name: str
    circuit: int  # 0: in place of the old ones; otherwise the first, or second, beside them


@dataclass(frozen=True)
class Commitments:
    """Limits on what a case may build, beyond those of its study. By default there are none."""

    done: frozenset[Work] = frozenset()  # in the network already
    barred: frozenset[Work] = frozenset()
    only: Mapping[str, frozenset[Work]] = field(default_factory=dict)  # by element: no others
    new_lines: frozenset[int] = frozenset()  # in the network, though they were candidates
    room: Mapping[tuple[str, str, int], float] = field(default_factory=dict)  # kind, size, bus

    def routes(self, element: str) -> set[int]:
        """Those that have rules of their own."""
        named = self.done | self.barred | self.only.get(element, frozenset())
        return {work.route for work in named if work.element == element}

    def steps(
        self, element: str, route: int, type_name: str, replaces: bool, added: int
    ) -> list[Work]:
        """The works of an upgrade, numbered on from those that are done."""
        last = max((work.circuit for work in self.done if work[:2] == (element, route)), default=0)
        circuits = [0] * replaces + list(range(last + 1, last + 1 + added))
        return [Work(element, route, type_name, circuit) for circuit in circuits]

    def permits(self, work: Work) -> bool:
        """A route keeps the type of its first upgrade, so that nothing new is taken out again."""
        if work in self.done or work in self.barred:
            return False
        if work.element in self.only and work not in self.only[work.element]:
            return False
        return all(each.type_name == work.type_name for each in self.done if each[:2] == work[:2])

    def room_at(self, kind: str, size: str, buses: Iterable[int]) -> Floats:
        """The most that may be added at each bus. `size` is a field of `Investment`."""
        return np.array([self.room.get((kind, size, int(bus)), np.inf) for bus in buses], float)
