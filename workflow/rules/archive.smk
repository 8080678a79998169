rule archive:
    """Pack the finished run into archive.zip. The zip is no declared output, which a failure would delete."""
    input:
        pipeline.markers,
    output:
        ".state/done/archive",
    log:
        "logs/archive.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        key=pipeline.archive_key,
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" archive {params.key} >{log} 2>&1'
