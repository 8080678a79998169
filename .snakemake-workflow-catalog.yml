# The only text of ours on the catalog's page is config/README.md, so the step that installs shrinkcube is there.
usage:
  mandatory-flags:
    desc: No flags are needed.
    flags: ""
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
