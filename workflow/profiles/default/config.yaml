# Snakemake's own flags for this workflow. The YAML files beside this folder are shrinkcube's machine profiles.

# After kill -9 the same command carries on. The run takes a lock of its own, which a kill frees.
nolock: true
rerun-incomplete: true
# Every file is written atomically, and a failed cross-check leaves its findings.
keep-incomplete: true
# The default scheduler starts a solver for every choice, which takes longer than most jobs.
scheduler: greedy
# Not `code`, which goes by the scripts' times and so reruns every job after a reinstall. The params cover the code.
rerun-triggers: [mtime, params, input, software-env]
