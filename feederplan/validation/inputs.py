"""Everything that can be known to be wrong with a case before it is planned."""

from feederplan.case import Case
from feederplan.errors import Finding, InputError
from feederplan.validation.network import check_network


def validate_case(case: Case) -> tuple[Finding, ...]:
    """The case's own findings and the new ones. Raises them all if any is an error."""
    findings = (*case.findings, *check_network(case.net, case.candidates))
    if any(found.severity == "error" for found in findings):
        raise InputError(findings)
    return findings
