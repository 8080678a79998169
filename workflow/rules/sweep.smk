rule sweep_cube:
    """Compute one study's grid by one method. The cube stands behind its manifest, so Snakemake never deletes it."""
    input:
        force_outdated,
    output:
        manifest=OUT / "cubes/{study}/{method}.json",
    log:
        OUT / "logs/sweep/{study}.{method}.log",
    priority: sweep_priority
    conda:
        "../../envs/environment.yaml"
    threads: dask_threads("sweep/{study}.{method}")
    resources:
        mem_mb=lambda wildcards, threads: 400 + 400 * threads,
    params:
        fingerprint=fingerprint("sweep/{study}.{method}"),
        job=job("sweep/{study}.{method}"),
    script:
        "../scripts/sweep_cube.py"


rule cross_check:
    """Fail the run if the simulated cube truly disagrees with the exact one."""
    input:
        exact=OUT / "cubes/{study}/exact.json",
        simulated=OUT / "cubes/{study}/simulated.json",
    output:
        findings=OUT / "checks/{study}.json",
    log:
        OUT / "logs/check/{study}.log",
    conda:
        "../../envs/environment.yaml"
    threads: dask_threads("check/{study}")
    resources:
        mem_mb=lambda wildcards, threads: 400 + 400 * threads,
    params:
        fingerprint=fingerprint("check/{study}"),
        job=job("check/{study}"),
    script:
        "../scripts/cross_check.py"
