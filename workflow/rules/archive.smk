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
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" archive >{log} 2>&1'
