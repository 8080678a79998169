# Which tables and figures a paper gets depends on the grids, so each paper has a rule of its own.

for paper, tables in PLAN.paper_tables.items():

    rule:
        """A paper's tables, with a verdict on each printed number and on each claim in words."""
        name:
            f"tabulate_paper_{paper}"
        input:
            force_outdated,
            manifests(PAPER_STUDIES[paper], ["exact"]),
        output:
            tables=reported(tables, f"Paper {paper}"),
            audit=OUT / f"audit/{paper}.json",
        log:
            OUT / f"logs/paper/{paper}.log",
        benchmark:
            OUT / f"logs/benchmarks/paper/{paper}.tsv"
        priority: 1  # so that the longest jobs do not come last
        conda:
            "../../envs/environment.yaml"
        threads: dask_threads(f"paper/{paper}")
        resources:
            mem_mb=memory(400, 600),
        params:
            paper=paper,
            fingerprint=fingerprint(f"paper/{paper}"),
            job=job(f"paper/{paper}"),
        script:
            "../scripts/tabulate_paper.py"


for paper, figures in PLAN.paper_figures.items():

    rule:
        """A paper's figures."""
        name:
            f"draw_paper_{paper}"
        input:
            manifests(PAPER_STUDIES[paper], ["exact"]),
        output:
            figures=reported(figures, f"Paper {paper}"),
        log:
            OUT / f"logs/figures/{paper}.log",
        benchmark:
            OUT / f"logs/benchmarks/figures/{paper}.tsv"
        priority: 1
        conda:
            "../../envs/environment.yaml"
        threads: 1
        resources:
            mem_mb=memory(1000),
        params:
            paper=paper,
            fingerprint=fingerprint(f"figures/{paper}"),
            job=job(f"figures/{paper}"),
        script:
            "../scripts/draw_paper.py"


rule merge_audit:
    """All the papers' verdicts, in one file for numbers and one for claims."""
    input:
        force_outdated,
        [OUT / f"audit/{paper}.json" for paper in PLAN.papers],
    output:
        cells=report(str(OUT / "audit/cells.csv"), category="Audit"),
        claims=report(str(OUT / "audit/claims.csv"), category="Audit"),
    log:
        OUT / "logs/audit.log",
    benchmark:
        OUT / "logs/benchmarks/audit.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        papers=PLAN.papers,
        fingerprint=fingerprint("audit"),
        job=job("audit"),
    script:
        "../scripts/merge_audit.py"
