"""What the Snakefile, its scripts and `shrinkcube run` stand on. The graph of jobs itself is in workflow/."""
