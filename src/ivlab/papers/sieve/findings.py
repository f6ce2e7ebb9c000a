"""What the simulation shows of the bands."""

from ivlab.report.findings import Findings, Outcome, Tables, select, span

FINDINGS = Findings()


@FINDINGS(
    "The band covers with a very strong instrument, but falls short with a somewhat weaker one.",
    "Coverage is at least 90% at a correlation of 0.96, and below that at 0.9.",
)
def coverage(tables: Tables) -> Outcome:
    strong, weaker = (
        select(tables["coverage"], statistic="curve", strength=strength).value
        for strength in (0.96, 0.9)
    )
    return strong.min() >= 0.9 > weaker.max(), (
        f"At a nominal 95% it covers {span(strong, '.0%')} and {span(weaker, '.0%')} of the time."
    )
