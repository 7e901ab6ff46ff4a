"""CGMES, through pandapower's converter."""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pandapower import pandapowerNet

from feederplan.errors import Finding, input_error
from feederplan.files import size_limits
from feederplan.files.access import unreadable_as
from feederplan.files.decoding import decode
from feederplan.files.size_limits import check_limit
from feederplan.reading.networks.bundle import Bundle, unpacked


def read_cgmes(bundle: Bundle) -> tuple[pandapowerNet, list[Finding]]:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    with tempfile.TemporaryDirectory() as folder:
        # The converter takes only paths. It gets checked copies, under names that are ours.
        paths: list[Path] = []
        version, size = "2.4.15", 0
        for name, data in _documents(bundle):
            size += len(data)
            check_limit(size, size_limits.MAX_UNPACKED_BYTES, "unpacked bytes", bundle.name)
            text = decode(data, name)[0]
            if "<!DOCTYPE" in text or "<!ENTITY" in text:
                raise input_error(
                    "declares a document type or entities, which is not allowed", file=name
                )
            version = "3.0" if "iec.ch/TC57/CIM100" in text[:5000] else version
            paths.append(Path(folder, f"{len(paths)}.xml"))
            paths[-1].write_bytes(data)
        with unreadable_as("CGMES", bundle.name), _quiet():
            net = from_cim(
                [str(path) for path in paths],
                cgmes_version=version,
                ignore_errors=False,
                create_tap_controller=False,
            )
    if net.bus.empty:
        raise input_error("holds no buses; CGMES needs its EQ, SSH and TP files", file=bundle.name)
    for name in ("CGMES", "report_container"):
        net.pop(name, None)
    for name in ("bus", "line", "trafo", "load", "sgen", "storage"):
        ids = net[name].get("origin_id")
        if ids is not None and ids.is_unique and ids.notna().all():
            net[name]["label"] = ids.astype(str)
    message = f"read as CGMES {version} by pandapower's converter; an element's id is its rdf:ID"
    return net, [Finding("info", message, file=bundle.name)]


def _documents(bundle: Bundle) -> Iterator[tuple[str, bytes]]:
    """Each profile may be zipped by itself."""
    for name in bundle.ending(".xml", ".rdf"):
        yield name, bundle.files[name]()
    for name in bundle.ending(".zip"):
        inner = unpacked(bundle.files[name](), name)
        for member in inner.ending(".xml", ".rdf"):
            yield member, inner.files[member]()


@contextmanager
def _quiet() -> Iterator[None]:
    """The converter logs under many names of its own, and raises what matters."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)
