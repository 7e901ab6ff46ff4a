"""What planning and verification hand on together."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from feederplan.plan import Plan, Round
from feederplan.runner import CLOCK_TIME
from feederplan.verification.verify import Verification
from feederplan.verification.year import YearCheck


@dataclass(frozen=True)
class Outcome:
    """The last plan, and what the checks say of it."""

    plan: Plan
    verification: Verification
    year: YearCheck
    attempts: tuple[tuple[Round, ...], ...]
    days_added: tuple[int, ...]
    diagnosis: tuple[str, ...]
    seconds: Mapping[str, float] = field(metadata=CLOCK_TIME)

    @property
    def holds(self) -> bool:
        return self.plan.holds and self.verification.holds and self.year.holds
