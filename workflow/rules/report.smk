use rule step as scorecard with:
    input:
        scores=score_files(PAPERS),
    output:
        scorecard="results/scorecard.parquet",
    log:
        "logs/scorecard.json",
    params:
        **step("report.scorecard:gather"),


use rule step as report_page with:
    input:
        scorecard="results/scorecard.parquet",
        exhibits=lambda wildcards: [file for paper in PAPERS for file in exhibit_files(paper)],
    output:
        page="results/report.html",
    log:
        "logs/report.json",
    params:
        **step(
            "report.page:write",
            "seed",
            uses=[f"papers.{paper}.exhibits" for paper in PAPERS],
            papers=PAPERS,
            missing=missing_sources,
            reduced=reductions(config, PAPERS),
        ),
