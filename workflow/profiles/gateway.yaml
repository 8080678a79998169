# A cluster that the run starts on a Dask Gateway, and closes. It needs the package dask-gateway.
# Copy this file and pass the copy to --profile. docs/scale.md lists every key.
cluster: dask_gateway.GatewayCluster
workers: 8
# store: s3://my-bucket/cubes   # needed unless the workers see the output folder
options:                        # the class's arguments; what is left out comes from Dask's `gateway` settings
  # address: https://gateway.example.org
  # auth: jupyterhub            # with the token in JUPYTERHUB_API_TOKEN
  # image: registry.example.org/shrinkcube   # this and other options are whatever your Gateway offers
