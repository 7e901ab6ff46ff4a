"""`feederplan partition`: the clusters, and no plan."""

from dataclasses import asdict
from itertools import groupby

from feederplan.cli.options import AsJson, Overrides, StudyFile
from feederplan.cli.terminal import complain, say, say_json
from feederplan.study.partition_table import PARTS


def partition(study: StudyFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Divide the network into clusters, and plan nothing."""
    from feederplan.flows.requests import load_with_retries

    settings = load_with_retries(study, overrides or ())

    from feederplan.flows.partition_only import partition_study

    found = partition_study(settings)
    scores = {name: getattr(found, name) for name in ("index", *PARTS)}
    for finding in found.findings:
        if finding.severity != "info":
            complain(f"{finding.severity}: {finding}")
    if as_json:
        findings = [asdict(finding) for finding in found.findings]
        method = settings.partition.method
        say_json({**scores, "method": method, "clusters": found.buses(), "findings": findings})
        return
    for name, score in scores.items():
        say(f"{name.replace('_', ' '):<17}{score:.4f}")
    for cluster, buses in enumerate(found.buses()):
        say(f"cluster {cluster}, size {len(buses)}: {_ranges(buses)}")


def _ranges(buses: list[int]) -> str:
    runs = (
        [bus for _, bus in run] for _, run in groupby(enumerate(buses), lambda at: at[1] - at[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
