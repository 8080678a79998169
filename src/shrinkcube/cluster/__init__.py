"""Dask clients: on local workers, on an existing scheduler, or on the jobs of a batch system.

Start with `connection`, which opens a client, and then `dispatch`, which runs tasks on it.
"""
