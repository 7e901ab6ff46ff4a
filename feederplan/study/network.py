"""Where the network comes from, and how to read it."""

from feederplan.study.section import Section


class Network(Section):
    """The network as it is today."""

    source: str
    """A file or folder, `pandapower:NAME` or `simbench:CODE`."""
