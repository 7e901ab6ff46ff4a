"""The limits that hold during an outage."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederplan.arrays import Floats
from feederplan.study import Study
from feederplan.study.outage_tables import Security

LIMITS = ("loading", "vm_min", "vm_max")


@dataclass(frozen=True)
class Emergency:
    vm_min_pu: float
    vm_max_pu: float
    loading_percent: float

    @classmethod
    def of(cls, study: Study) -> Self:
        security, limits = study.security or Security(), study.limits
        return cls(
            security.vm_min_pu or min(0.9, limits.vm_min_pu),
            security.vm_max_pu or max(1.1, limits.vm_max_pu),
            security.loading_percent or max(100.0, limits.loading_percent),
        )

    def use(self, vm_pu: Floats, loading_percent: Floats) -> Floats:
        """For each of `LIMITS`: 1 at the limit. A voltage counts from 1 pu."""
        below, above = max(1 - self.vm_min_pu, 0.01), max(self.vm_max_pu - 1, 0.01)
        low, high = (self.vm_min_pu - vm_pu) / below, (vm_pu - self.vm_max_pu) / above
        return np.array([loading_percent / self.loading_percent, 1 + low, 1 + high])
