# Workers as Slurm jobs, as many as the work can use. The nodes must see the output folder and this Python.
# Copy this file and pass the copy to --profile. docs/scale.md lists every key.
cluster: slurm                  # or pbs, sge, lsf, oar, moab, htcondor
workers: 32                     # at most, over all jobs
# interface: ib0                # the network between the nodes; default: the one of this machine's name
# store: /scratch/me/cubes
job:                            # dask-jobqueue's arguments; what is left out comes from its own settings
  # cores: 1                    # a worker on each
  # memory: 2GB                 # of the whole job
  # walltime: "00:30:00"        # a job that runs out of time is replaced
  # queue: compute
  # account: my-project
  # job_script_prologue: [module load python]
