"""Dask clients: on local workers, an existing scheduler, the jobs of a batch system, or any Dask cluster class.

Start with `connection`, which opens a client, and then `dispatch`, which runs tasks on it.
"""
