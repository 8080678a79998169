# A cluster that the run starts through Dask's Kubernetes operator, and closes. It needs the package dask-kubernetes.
# These options are checked against that library's signature, but were never run on Kubernetes.
# Copy this file and pass the copy to --profile. docs/scale.md lists every key.
cluster: dask_kubernetes.operator.KubeCluster
workers: 8
# store: s3://my-bucket/cubes   # needed, here or as --store: the pods do not see the output folder
options:                        # the class's arguments; what is left out comes from Dask's `kubernetes` settings
  image: registry.example.org/shrinkcube   # your image, with the same shrinkcube as this machine
  n_workers: 0                  # at first; the run then scales it to `workers`
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {cpu: "1", memory: 2Gi}
  resource_timeout: 600         # seconds
  idle_timeout: 3600            # the operator deletes an idle cluster, should this machine die
  quiet: true
  # namespace: research
  # env:                        # better, give the pods a role; ${NAME} is read from your environment
  #   AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID}
  #   AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY}
