# Snakemake's flags to run each job of the workflow as a Slurm job. It needs snakemake-executor-plugin-slurm.
#   snakemake --profile workflow/profiles/slurm-executor --config workers=16
# A large sweep asks for one node with `workers` cores. To spread a cube over many nodes, use ../slurm.yaml.
executor: slurm
jobs: 20
# Seconds for a job's files to show on this machine, over a network file system.
latency-wait: 60
# Most jobs take seconds. The plug-in would wait 40 before it first asks about one.
slurm-init-seconds-before-status-checks: 5
# Works without Slurm's accounting. Change it to sacct where `scontrol show config` has a MinJobAge under 300.
slurm-status-command: squeue
default-resources:
  runtime: 120                  # minutes; a sweep that runs out of time carries on with the same command
  # slurm_account: my-project
  # slurm_partition: compute
