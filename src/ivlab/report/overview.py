"""The run in a few sentences, and the words that they use.

The report's first screen, docs/findings.md and the README all print these, so they cannot disagree.
"""

from collections.abc import Sequence

import pandas as pd

from ivlab.report.exhibits import Paper
from ivlab.report.scorecard import EVIDENCE, tally

# Each kind of evidence on the scorecard: its name in a heading, and its meaning.
EVIDENCE_WORDS = {
    "independent": ("Independent", "Nothing was chosen by looking at the paper's numbers."),
    "outside_code": (
        "From outside code",
        "It rests on conventions that the paper does not state, which we took from named scripts.",
    ),
    "calibrated": (
        "Calibrated",
        "It rests on a setting that we chose by looking at the paper's numbers, so a match is "
        "weaker evidence.",
    ),
    "fitted": ("Fitted", "A setting was tuned to this very number, so a match confirms nothing."),
}

HOW_NUMBERS_ARE_JUDGED = (
    "A simulated number matches if the gap is within 3 standard errors, which combine our "
    "simulation error, the paper's and its rounding. Any other number matches if ours rounds to "
    "it, or meets the inequality that the paper states."
)
HOW_CONCLUSIONS_ARE_JUDGED = (
    "A conclusion is a claim that the paper makes in words, and it holds if our run meets its "
    "criterion. The criteria are model-labelled: a language model wrote each one from the paper's "
    "words, after a first run had been seen. In a criterion, “within noise” allows 3 standard "
    "errors."
)

MAX_NAMED_PLACES = 3  # papers whose differing numbers are located; the rest are added up
MAX_NAMED_EXHIBITS = 2  # in one paper


def overview(papers: Sequence[Paper], scores: pd.DataFrame, findings: pd.DataFrame) -> list[str]:
    """Short paragraphs on how much holds, where the differences lie and what is not counted."""
    citations = {paper.id: paper.citation for paper in papers}
    paragraphs = [
        _conclusions(scores, findings, citations),
        _numbers(scores, findings, citations),
        _outside_the_counts(scores, findings),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def evidence_words(scores: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The entries of EVIDENCE_WORDS that these scores use, strongest first."""
    used = set(scores.evidence)
    return {kind: EVIDENCE_WORDS[kind] for kind in EVIDENCE if kind in used}


def _listed(phrases: Sequence[str]) -> str:
    """The phrases as "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def _counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def _conclusions(
    scores: pd.DataFrame, findings: pd.DataFrame, citations: dict[str, str]
) -> list[str]:
    n_holding, n_judged = tally(scores, findings)["conclusions"]
    if not n_judged:
        return ["This run tested none of the papers' conclusions."]

    sentences = [f"This run bears out {n_holding} of the {n_judged} conclusions that it tested."]
    conclusions = findings[findings.kind == "conclusion"]

    failing = conclusions.paper[conclusions.status == "not_confirmed"].value_counts(sort=False)
    if not failing.empty:
        places = [f"{n} in {citations[str(paper)]}" for paper, n in failing.items()]
        sentences.append(f"We could not reproduce {_listed(places)}.")

    if "caveat" in conclusions:  # findings stored by a release have no such column
        n_flagged = ((conclusions.status == "confirmed") & (conclusions.caveat != "")).sum()
        if n_flagged:
            sentences.append(f"A caveat goes with {n_flagged} of those that hold.")
    return sentences


def _numbers(scores: pd.DataFrame, findings: pd.DataFrame, citations: dict[str, str]) -> list[str]:
    judged = scores[scores.evidence.isin(EVIDENCE) & scores.verdict.isin(["matches", "differs"])]
    if judged.empty:
        return []

    counts = tally(scores, findings)
    sentences = [
        f"Of {len(judged):,} published numbers, {counts['matches']:,} match ours "
        f"and {counts['differs']:,} differ."
    ]

    shares = judged.paper.value_counts(normalize=True)
    if len(shares) > 1 and shares.iloc[0] > 0.5:
        sentences.append(
            f"One paper, {citations[str(shares.index[0])]}, supplies {shares.iloc[0]:.0%} of the "
            "numbers, so the total says little about the others."
        )

    misses = judged[judged.verdict == "differs"]
    if not misses.empty:
        sentences.append(
            f"We could not reproduce {_places(misses, citations)}. Chance alone would make about "
            f"{counts['by_chance']:.0f} differ, and our own choices may be the cause of others."
        )
    return sentences


def _places(misses: pd.DataFrame, citations: dict[str, str]) -> str:
    """Where most of these numbers are printed, as "52 in Table 1 of A (2020) and 3 elsewhere"."""
    by_paper = misses.paper.value_counts()

    places = []
    for paper, n_misses in by_paper.iloc[:MAX_NAMED_PLACES].items():
        exhibits = sorted(set(misses.exhibit[misses.paper == paper]))
        within = f"{_listed(exhibits)} of " if len(exhibits) <= MAX_NAMED_EXHIBITS else ""
        places.append(f"{n_misses:,} in {within}{citations[str(paper)]}")

    n_elsewhere = by_paper.iloc[MAX_NAMED_PLACES:].sum()
    if n_elsewhere:
        places.append(f"{n_elsewhere:,} elsewhere")
    return _listed(places)


def _outside_the_counts(scores: pd.DataFrame, findings: pd.DataFrame) -> list[str]:
    counts = tally(scores, findings)
    identities = counts["identities"]
    related = counts["related"]

    phrases = []
    if counts["cannot_judge"]:
        phrases.append(f"{_counted(counts['cannot_judge'], 'conclusion')} that we cannot judge")
    if identities.judged:
        phrases.append(
            f"{_counted(identities.judged, 'statement')} that must be true by construction "
            f"({identities.holding} checked out)"
        )
    if related.judged:
        phrases.append(
            f"{_counted(related.judged, 'number')} from related work ({related.holding:,} matched)"
        )
    return [f"These counts leave out {_listed(phrases)}."] if phrases else []
