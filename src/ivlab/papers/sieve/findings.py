"""What the simulation shows of the bands."""

from ivlab.report.findings import Findings, Outcome, Tables, select, span

FINDINGS = Findings()


@FINDINGS(
    "The 95% band covers the curve with a very strong instrument, but falls short with a somewhat "
    "weaker one.",
    "Coverage is at least 90% at a strength of 0.96, and below 90% at a strength of 0.9.",
)
def coverage(tables: Tables) -> Outcome:
    strong = select(tables["coverage"], statistic="curve", strength=0.96).value
    weaker = select(tables["coverage"], statistic="curve", strength=0.9).value

    holds = strong.min() >= 0.9 and weaker.max() < 0.9
    return holds, (
        f"The band covers {span(strong, '.1%')} of the time at a strength of 0.96, and "
        f"{span(weaker, '.1%')} of the time at 0.9."
    )
