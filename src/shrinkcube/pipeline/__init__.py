"""The code behind the Snakefile, its scripts and `shrinkcube run`. The graph of jobs itself is in workflow/.

Start with `plan`, which turns a request into jobs, and then `job`, which every script runs inside.
"""

import gc

# This is the first thing that a job imports. Its libraries make a great many lasting objects, which the collector
# would otherwise scan again and again: a sixth of the job's start.
gc.set_threshold(100_000)
