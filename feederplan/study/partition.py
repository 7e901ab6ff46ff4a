"""How the network is divided into clusters."""

from typing import Literal

from feederplan.study.section import Section


class PartitionSettings(Section):
    """The search for clusters."""

    method: Literal["hgsa", "ga", "modularity", "exact"] = "hgsa"
    seed: int = 0
