"""What the Snakemake workflow stands on: the run's jobs, its lock, its cluster and its summary."""
