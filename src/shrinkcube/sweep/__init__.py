"""Cut a grid into chunks and compute them on Dask workers. Knows no study by name."""
