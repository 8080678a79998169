rule sweep_cube:
    """Fan one study's grid across the Dask workers, by one method."""
    output:
        ".state/done/sweep/{study}.{method}",
    log:
        "logs/sweep/{study}.{method}.log",
    priority: 2
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" sweep/{wildcards.study}.{wildcards.method} >{log} 2>&1'


rule cross_check:
    """Fail the run if the simulated cube truly disagrees with the exact one."""
    input:
        pipeline.needs("check/{study}"),
    output:
        ".state/done/check/{study}",
    log:
        "logs/check/{study}.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" check/{wildcards.study} >{log} 2>&1'


rule record_run:
    """Keep the resolved config and the plug-ins beside the results."""
    output:
        ".state/done/record",
    log:
        "logs/record.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" record >{log} 2>&1'
