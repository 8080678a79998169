rule fit_samples:
    """Fit each of a study's simulated samples once. Like a cube, the stored fits stand behind their manifest."""
    input:
        force_outdated,
    output:
        manifest=OUT / "cubes/{study}/fits.json",
    log:
        OUT / "logs/fit/{study}.log",
    benchmark:
        OUT / "logs/benchmarks/fit/{study}.tsv"
    priority: 10 * PLAN.settings.cluster.workers
    conda:
        "../../envs/environment.yaml"
    threads: dask_threads("fit/{study}")
    resources:
        mem_mb=memory(400, 600),
    params:
        fingerprint=fingerprint("fit/{study}"),
        job=job("fit/{study}"),
    script:
        "../scripts/fit_samples.py"


rule sweep_cube:
    """Compute one study's grid by one method. The cube stands behind its manifest, so Snakemake never deletes it."""
    input:
        force_outdated,
        fits=stored_fits,
    output:
        manifest=OUT / "cubes/{study}/{method}.json",
    log:
        OUT / "logs/sweep/{study}.{method}.log",
    benchmark:
        OUT / "logs/benchmarks/sweep/{study}.{method}.tsv"
    priority: sweep_priority
    conda:
        "../../envs/environment.yaml"
    threads: dask_threads("sweep/{study}.{method}")
    resources:
        mem_mb=memory(400, 400),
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
    benchmark:
        OUT / "logs/benchmarks/check/{study}.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: dask_threads("check/{study}")
    resources:
        mem_mb=memory(400, 400),
    params:
        fingerprint=fingerprint("check/{study}"),
        job=job("check/{study}"),
    script:
        "../scripts/cross_check.py"
