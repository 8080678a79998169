# A study's figures depend on its estimators and losses, so each study has a rule of its own.

for study, files in PLAN.study_files.items():

    rule:
        """Where each of a study's estimators wins and loses."""
        name:
            f"draw_study_{study}"
        input:
            manifests([study]),
        output:
            files=reported(files, f"Study {study}"),
            listing=OUT / index_file(study),
        log:
            OUT / f"logs/pictures/{study}.log",
        benchmark:
            OUT / f"logs/benchmarks/pictures/{study}.tsv"
        priority: 1
        conda:
            "../../envs/environment.yaml"
        threads: 1
        resources:
            mem_mb=memory(1000),
        params:
            study=study,
            fingerprint=fingerprint(f"pictures/{study}"),
            job=job(f"pictures/{study}"),
        script:
            "../scripts/draw_study.py"


rule write_report:
    """Everything on one page."""
    input:
        outputs_of("sweep", "check", "paper", "figures", "pictures", "audit"),
        OUT / "provenance/config.json",
    output:
        page=OUT / "report.html",
    log:
        OUT / "logs/report.log",
    benchmark:
        OUT / "logs/benchmarks/report.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        fingerprint=fingerprint("report"),
        job=job("report"),
    script:
        "../scripts/write_report.py"
