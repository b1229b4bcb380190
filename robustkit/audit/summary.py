"""The audit of a whole report."""

from dataclasses import dataclass

from robustkit.audit.forms import Record
from robustkit.audit.rows import Finding, audit_row


@dataclass(frozen=True)
class Audit:
    findings: list[Finding]
    fault: str  # of the report as a whole

    @property
    def supported(self) -> bool:
        return not self.fault and not any(finding.fault for finding in self.findings)


def audit(report: Record, exact: bool) -> Audit:
    verdicts = {row["verdict"] for row in report["results"]}
    whole = (
        "fail"
        if "fail" in verdicts
        else "pass"
        if verdicts == {"pass"} and not report.get("errors")
        else "inconclusive"
    )
    fault = f"its verdict is {report.get('verdict')}, but its rows give {whole}" * (report.get("verdict") != whole)
    return Audit([audit_row(row, exact) for row in report["results"]], fault)
