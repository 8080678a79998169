# A Dask scheduler that is already running. Dask's own TLS settings apply.
# Copy this file and pass the copy to --profile. docs/scale.md lists every key.
cluster: dask
# scheduler: tls://10.0.0.5:8786  # or a scheduler file; default: DASK_SCHEDULER_ADDRESS
# store: s3://my-bucket/cubes     # needed unless the workers see the output folder
connect_timeout: 20s
worker_timeout: 60s               # raise it for a cluster that grows from no workers
