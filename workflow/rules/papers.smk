rule rebuild_paper:
    """A paper's tables, figures and claims, with a verdict on each printed number."""
    input:
        pipeline.needs("paper/{paper}"),
    output:
        ".state/done/paper/{paper}",
    log:
        "logs/paper/{paper}.log",
    priority: 1  # so that the longest jobs do not come last
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" paper/{wildcards.paper} >{log} 2>&1'


rule merge_audit:
    """All the papers' verdicts in one file."""
    input:
        pipeline.needs("audit"),
    output:
        ".state/done/audit",
    log:
        "logs/audit.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$SHRINKCUBE_PYTHON" -IS "$SHRINKCUBE_JOB" audit >{log} 2>&1'
