rule draw_study:
    """Where each estimator wins and loses."""
    input:
        pipeline.needs("pictures/{study}"),
    output:
        ".state/done/pictures/{study}",
    log:
        "logs/pictures/{study}.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" pictures/{wildcards.study} >{log} 2>&1'


rule write_report:
    """Everything on one page."""
    input:
        pipeline.needs("report"),
    output:
        ".state/done/report",
    log:
        "logs/report.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" report >{log} 2>&1'
