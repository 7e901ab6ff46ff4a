"""The typed study. It loads no heavy library, so a mistyped key is answered at once."""

from feederplan.study.schema import Study

__all__ = ["Study"]
