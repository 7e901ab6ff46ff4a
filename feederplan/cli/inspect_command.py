"""`feederplan inspect`."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import typer

from feederplan.cli.options import AsJson, Overrides
from feederplan.cli.terminal import complain, say, say_json
from feederplan.execution.faults import with_retries
from feederplan.phrases import counted

_COUNTS = (
    *("buses", "lines", "candidates", "transformers", "switches"),
    *("loads", "generators", "storage_units", "shunts", "sources"),
)
_VOLTAGES = "{vm_min_pu:.4f} pu at bus {vm_min_bus} to {vm_max_pu:.4f} pu at bus {vm_max_bus}"


def inspect(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A study, or a network: a file, a folder, pandapower:NAME or simbench:CODE.",
        ),
    ],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Read and validate a study or a network, and show what was understood."""
    from feederplan.reading.inspection import inspect_source

    inspection = with_retries("reading", partial(inspect_source, source, overrides or ()))
    if as_json:
        say_json(inspection.as_json())
    else:
        for name, text in _summary(inspection.figures):
            say(f"{name:<12}{text}")
        for severity, heading in (("info", "Read and assumed"), ("warning", "Warnings")):
            if some := [found for found in inspection.findings if found.severity == severity]:
                say("\n".join(["", heading, *(f"  {found}" for found in some)]))
    for found in inspection.findings:
        if found.severity == "error":
            complain(f"error: {found}")
    if not inspection.is_valid:
        raise typer.Exit(2)


def _summary(figures: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if not figures:
        return
    yield (
        "Network",
        ", ".join(f"{n.replace('_', ' ')} {figures[n]:,}" for n in _COUNTS if figures[n]),
    )
    levels = ", ".join(f"{kv:g}" for kv in figures["voltage_levels_kv"])
    yield "", f"{levels} kV; {_shown(figures['line_length_km'])} km of lines"
    yield "Load", f"{_shown(figures['load_p_mw'])} MW, {_shown(figures['load_q_mvar'])} Mvar"
    if figures["generators"]:
        yield "Generation", f"{_shown(figures['generation_mw'])} MW"
    if "loss_kw" in figures:
        highest = figures["max_loading_percent"]
        loading = "nothing is rated" if highest is None else f"highest loading {highest:.1f} %"
        yield "Power flow", f"at these values: losses {figures['loss_kw']:,.3f} kW, {loading}"
        yield "", _VOLTAGES.format_map(figures)
        if figures["unsupplied_buses"]:
            yield "", f"not supplied, and left out: {counted(figures['unsupplied_buses'], 'bus')}"
    if series := figures.get("profiles"):
        yield "Profiles", "{start} to {end}: {steps:,} steps of {step_h:g} h".format_map(series)
        for name in ("load", "generation"):
            peak, energy = series[f"{name}_peak_mw"], series[f"{name}_mwh"]
            yield "", f"{name} {_shown(energy)} MWh, at most {_shown(peak)} MW"


def _shown(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,.7g}"
