usage:
  mandatory-flags:
    desc: >-
      The Snakefile imports the shrinkcube package. Install it first, in the same environment as Snakemake, with pip
      and this repository's git URL. No flags are needed.
    flags: ""
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
