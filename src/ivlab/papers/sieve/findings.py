"""What the simulation shows of the bands."""

from ivlab.report.findings import Findings, Outcome, Tables, select, span

FINDINGS = Findings()


@FINDINGS(
    "The band covers with a very strong instrument, but falls short with a somewhat weaker one.",
    "Coverage is at least 90% at a correlation of 0.96, and below that at 0.9.",
)
def coverage(tables: Tables) -> Outcome:
    strong = select(tables["coverage"], statistic="curve", strength=0.96).value
    weaker = select(tables["coverage"], statistic="curve", strength=0.9).value

    holds = strong.min() >= 0.9 and weaker.max() < 0.9
    return holds, (
        f"At a nominal 95% it covers {span(strong, '.0%')} and {span(weaker, '.0%')} of the time."
    )
