import zipfile

import pandas as pd
import pytest

from feederplan.files import size_limits
from feederplan.reading.networks.simbench import read_simbench_code
from tests.reading.networks.samples import LOSS_KW, loss_kw, read, refusal, said, write

PYPSA = {
    "buses.csv": "name,v_nom\na,10\nb,10\nc,10\n",
    "lines.csv": "name,bus0,bus1,x,r,s_nom,r_pu\nab,a,b,0.8,1,5,0.01\nbc,b,c,1,2,5,0.02\n",
    "loads.csv": "name,bus,p_set,q_set\nmill,b,0.4,0.1\nfarm,c,0.6,0.2\n",
    "generators.csv": "name,bus,control\ngrid,a,Slack\n",
}


def test_pypsa(tmp_path):
    net, _ = read(write(tmp_path, PYPSA))
    assert net.load.label.tolist() == ["farm", "mill"]
    assert net.sgen.empty
    assert loss_kw(net) == LOSS_KW


def test_a_pypsa_load_with_a_series_stands_at_its_peak(tmp_path):
    loads = {
        "loads.csv": "name,bus,q_set\nmill,b,0.1\nfarm,c,0.2\n",
        "loads-p_set.csv": ",mill,farm\n0,0.4,0.1\n1,0.3,0.6\n",
    }
    net, findings = read(write(tmp_path, PYPSA | loads))
    assert loss_kw(net) == LOSS_KW
    assert "stands at its peak" in said(findings)


def test_pypsa_links_are_refused(tmp_path):
    assert "links cannot" in refusal(
        write(tmp_path, PYPSA | {"links.csv": "name,bus0,bus1\nk,a,c\n"})
    )


def test_ding0(tmp_path):
    files = {
        "buses.csv": PYPSA["buses.csv"] + "virtual_c,10\nlow,0.4\n",
        "lines.csv": PYPSA["lines.csv"] + "ring,a,virtual_c,1,1,5,\n",
        "loads.csv": "name,bus,peak_load,sector\nmill,b,0.4,retail\n",
        "generators.csv": "name,bus,control,p_nom,type\nroof,low,PQ,0.03,solar\n",
        "transformers.csv": "name,bus0,bus1,x,r,s_nom\nt,low,c,0.04,0.03,0.25\n",
        "transformers_hvmv.csv": "name,bus0,bus1,x,r,s_nom\nmain,above,a,,,40\n",
        "switches.csv": "name,bus_closed,bus_open,branch\nbreaker,c,virtual_c,ring\n",
    }
    net, _ = read(write(tmp_path, files), power_factor=0.8)
    assert net.bus.label[[*net.ext_grid.bus, *net.trafo.hv_bus, *net.switch.bus]].tolist() == [
        "a",
        "c",
        "c",
    ]
    assert (net.line.label[net.switch.element].item(), net.switch.closed.item()) == ("ring", False)
    assert (
        net.trafo.vk_percent.item(),
        net.load.q_mvar.item(),
        net.sgen.p_mw.item(),
    ) == pytest.approx((5, 0.3, 0.03))


@pytest.mark.slow
def test_a_simbench_code_gives_the_librarys_own_network():
    simbench, code = pytest.importorskip("simbench"), "1-MVLV-comm-3.403-1-sw"
    net, theirs = read_simbench_code(code), simbench.get_simbench_net(code)
    for table in ("bus", "line", "trafo", "switch", "load", "sgen", "storage", "ext_grid"):
        pd.testing.assert_frame_equal(net[table], theirs[table])


def test_simbench_folder(tmp_path):
    pytest.importorskip("simbench")
    nodes = "".join(
        f"{n};busbar;{'1.0;0.0' if n == 'a' else 'NULL;NULL'};10;0.9;1.1;NULL;c{n};MV;5\n"
        for n in "abc"
    )
    files = {
        "Node.csv": "id;type;vmSetp;vaSetp;vmR;vmMin;vmMax;substation;coordID;subnet;voltLvl\n"
        + nodes,
        "Coordinates.csv": "id;x;y;subnet;voltLvl\nca;0;0;MV;5\ncb;1;0;MV;5\ncc;2;0;MV;5\n",
        "LineType.csv": "id;r;x;b;iMax;type\noak;0.5;0.4;0;300;cable\nelm;0.5;0.25;0;200;ohl\n",
        "Line.csv": (
            "id;nodeA;nodeB;type;length;loadingMax;subnet;voltLvl\n"
            "ab;a;b;oak;2;100;MV;5\n"
            "bc;b;c;elm;4;100;MV;5\n"
        ),
        "ExternalNet.csv": "id;node;calc_type;dspf;subnet;voltLvl\ngrid;a;vavm;1;MV;5\n",
        "Load.csv": (
            "id;node;profile;pLoad;qLoad;sR;subnet;voltLvl\n"
            "mill;b;G;0.4;0.1;1;MV;5\n"
            "farm;c;G;0.6;0.2;1;MV;5\n"
        ),
        "LoadProfile.csv": (
            "time;G_pload;G_qload\n01.01.2016 00:00;0.5;0.25\n01.01.2016 00:15;1.125;1\n"
        ),
    }
    net, _ = read(write(tmp_path, files))
    assert net.bus.label.tolist() == ["a", "b", "c"]
    assert net.profiles["load"].G_pload.tolist() == [0.5, 1.125]
    assert loss_kw(net) == LOSS_KW


def cim(kind, key, about=False, **properties):
    cells = "".join(
        f'<cim:{kind}.{name} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>"
        for name, value in properties.items()
    )
    return f'<cim:{kind} rdf:{"about" if about else "ID"}="{"#" * about}{key}">{cells}</cim:{kind}>'


def profile(name, objects):
    return (
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"><md:FullModel rdf:about="m">'
        f"<md:Model.profile>http://entsoe.eu/CIM/{name}/3/1</md:Model.profile></md:FullModel>"
        f"{''.join(objects)}</rdf:RDF>"
    )


def cgmes_files():
    eq, ssh = [cim("BaseVoltage", "_kv", nominalVoltage=10)], []
    tp = [cim("TopologicalNode", f"_{bus}", name=bus, BaseVoltage="#_kv") for bus in "abc"]
    eq += [
        cim(
            "ACLineSegment",
            f"_{key}",
            name=key,
            r=r,
            x=x,
            bch=0,
            gch=0,
            length=1,
            BaseVoltage="#_kv",
        )
        for key, r, x in (("ab", 1, 0.8), ("bc", 2, 1))
    ]
    for kind, key, state in (
        ("EnergyConsumer", "_mill", {"p": 0.4, "q": 0.1}),
        ("EnergyConsumer", "_farm", {"p": 0.6, "q": 0.2}),
        (
            "ExternalNetworkInjection",
            "_grid",
            {"p": 0, "q": 0, "referencePriority": 1, "controlEnabled": "true"},
        ),
    ):
        control = {"RegulatingControl": "#_control"} if key == "_grid" else {}
        eq.append(cim(kind, key, name=key, **control))
        ssh.append(cim(kind, key, about=True, **state))
    eq.append(cim("RegulatingControl", "_control", Terminal="#_grid1", mode="#Kind.voltage"))
    ssh.append(cim("RegulatingControl", "_control", about=True, enabled="true", targetValue=10))
    for key, buses in {"ab": "ab", "bc": "bc", "mill": "b", "farm": "c", "grid": "a"}.items():
        for end, bus in enumerate(buses, 1):
            eq.append(
                cim("Terminal", f"_{key}{end}", ConductingEquipment=f"#_{key}", sequenceNumber=end)
            )
            tp.append(cim("Terminal", f"_{key}{end}", about=True, TopologicalNode=f"#_{bus}"))
            ssh.append(cim("Terminal", f"_{key}{end}", about=True, connected="true"))
    parts = {"EquipmentCore": eq, "Topology": tp, "SteadyStateHypothesis": ssh}
    return {f"{name}.xml": profile(name, objects) for name, objects in parts.items()}


def test_cgmes_within_the_size_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in cgmes_files().items():
            archive.writestr(name, text)
    net, _ = read(tmp_path / "grid.zip")
    assert net.bus.label.tolist() == ["_a", "_b", "_c"]
    assert loss_kw(net) == LOSS_KW
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", 1000)
    assert "too large" in refusal(tmp_path / "grid.zip")


def test_xml_entities_are_refused(tmp_path):
    text = '<!DOCTYPE r [<!ENTITY e SYSTEM "other.txt">]><r>&e;</r>'
    assert "entities" in refusal(write(tmp_path, {"grid.xml": text.encode("utf-16")}))
