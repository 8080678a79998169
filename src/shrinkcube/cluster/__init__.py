"""Dask clients: on local workers, on an existing scheduler, or on the jobs of a batch system."""
