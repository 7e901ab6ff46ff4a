"""The typed study. It loads no heavy library, so a mistyped key is answered at once."""

from feederplan.study.model import Study

__all__ = ["Study"]
