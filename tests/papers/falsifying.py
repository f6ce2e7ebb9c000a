"""A criterion that cannot fail tests nothing, so each is given tables that refute its claim."""

from collections.abc import Callable, Mapping

from ivlab.report.findings import Findings, Tables


def assert_every_criterion_can_fail(findings: Findings, cases: Mapping[str, Callable[[], Tables]]):
    """Assert that every finding has a case, and that its check says no to that case.

    Args:
        findings: A paper's statements, including identities and those that cannot be judged.
        cases: By the name of each check, a function that gives tables in which its claim is false.
    """
    names = {finding.check.__name__ for finding in findings}
    assert names <= set(cases), f"No falsifying case for: {sorted(names - set(cases))}"
    assert set(cases) <= names, f"No such check: {sorted(set(cases) - names)}"

    for finding in findings:
        name = finding.check.__name__
        holds, figures = finding.check(cases[name]())

        assert not holds, f"{name} passes although its claim is false: {figures}"
        # Every comparison with NaN is false, so a missing value would fail any criterion.
        words = figures.replace("%", " ").replace(".", " ").replace(",", " ").split()
        assert not {"nan", "+nan"} & set(words), f"{name} fails only on a missing value: {figures}"
