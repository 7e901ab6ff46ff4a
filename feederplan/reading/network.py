"""A network from whatever `network.source` names."""

from pandapower import pandapowerNet

from feederplan.errors import Finding, input_error
from feederplan.reading.adoption import adopt_network
from feederplan.reading.formats.builtin import read_builtin
from feederplan.reading.formats.bundle import open_bundle
from feederplan.reading.formats.simbench import read_simbench_code
from feederplan.reading.pandapower_json import safe_from_json
from feederplan.reading.text import decode
from feederplan.study.network import Network


def read_network(settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    """The network in pandapower's terms, and every assumption that reading it took."""
    kind, _, name = settings.source.partition(":")
    findings: list[Finding] = []
    if kind == "pandapower":
        net = read_builtin(name)
    elif kind == "simbench":
        net = read_simbench_code(name)
    else:
        bundle = open_bundle(settings.source)
        if not bundle.ending(".json"):
            raise input_error("is in no known format", file=bundle.name)
        file = bundle.ending(".json")[0]
        text, findings = decode(bundle.files[file](), file)
        net = safe_from_json(text, file)
    return net, findings + adopt_network(net)
