# `update` makes Snakemake keep the earlier file until the new one is whole.


rule record_run:
    """Keep the resolved config, the plug-ins and the package versions beside the results."""
    input:
        force_outdated,
    output:
        [update(str(path)) for path in outputs_of("record")],
    log:
        OUT / "logs/record.log",
    benchmark:
        OUT / "logs/benchmarks/record.tsv"
    priority: 3
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        fingerprint=fingerprint("record"),
        job=job("record"),
    script:
        "../scripts/record_run.py"


rule archive:
    """Pack the finished run into one file."""
    input:
        results_wanted(),
    output:
        archive=update(str(OUT / "archive.zip")),
    log:
        OUT / "logs/archive.log",
    benchmark:
        OUT / "logs/benchmarks/archive.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        fingerprint=fingerprint("archive"),
        job=job("archive"),
    script:
        "../scripts/archive.py"
