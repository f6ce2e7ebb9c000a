# The rules that every paper gets without writing them, and the pages about the whole run.

# A rule for each group of tables.
for paper in PAPERS:
    for source, tables in table_groups(paper).items():
        name = f"{paper}_{source}_tables" if source else f"{paper}_tables"

        rule:
            name:
                name
            input:
                data=sorted({f"results/{paper}/{table.data}.parquet" for table in tables}),
                scores=score_files([paper]),
            output:
                tables=exhibit_outputs(paper, *(table.name for table in tables)),
            log:
                f"logs/{paper}/{name}.json",
            resources:
                mem_mb=1000,
                runtime=10,
            params:
                **step(
                    "report.tables:write",
                    uses=[EXHIBIT_MODULES[paper]],
                    tables=[table.name for table in tables],
                ),
            shell:
                RUN_STEP


# A rule that tests each paper's conclusions on its tables.
for paper in PAPERS:

    rule:
        name:
            f"{paper}_findings"
        input:
            downloads=status_files(sources_of([paper])),
            tables=checked_tables(paper),
        output:
            findings=f"results/{paper}/findings.parquet",
        log:
            f"logs/{paper}/findings.json",
        params:
            **step(
                "report.findings:write",
                uses=[module_of(paper, "findings")],
                paper=paper,
                declared=list(declared(paper).tables),
            ),
        shell:
            RUN_STEP


use rule step as scorecard with:
    input:
        scores=score_files(PAPERS),
        findings=[f"results/{paper}/findings.parquet" for paper in PAPERS],
    output:
        scorecard="results/scorecard.parquet",
        findings="results/findings.parquet",
    log:
        "logs/scorecard.json",
    params:
        **step("report.scorecard:gather"),


use rule step as gaps with:
    input:
        scorecard="results/scorecard.parquet",
    output:
        figures=["results/gaps.png", "results/gaps.pdf"],
    log:
        "logs/gaps.json",
    params:
        **step("report.gaps:draw", uses=EXHIBIT_MODULES.values()),


use rule step as report_page with:
    input:
        scorecard="results/scorecard.parquet",
        findings="results/findings.parquet",
        gaps="results/gaps.png",
        downloads=status_files(sources_of(PAPERS) + study_sources()),
        exhibits=all_exhibit_files,
    output:
        page="results/report.html",
    log:
        "logs/report.json",
    params:
        **step("report.page:write", "run", uses=EXHIBIT_MODULES.values()),


use rule step as data_editor with:
    input:
        scorecard="results/scorecard.parquet",
        downloads=status_files(sources_of(PAPERS) + study_sources()),
        pages=lambda wildcards: ["results/report.html", *study_pages(wildcards)],
    output:
        page="results/data_editor.html",
    log:
        "logs/data_editor.json",
    params:
        **step(
            "report.editor:write",
            "seed",
            "run",
            "commands",
            "sources",
            uses=EXHIBIT_MODULES.values(),
        ),
