"""Cut a grid into chunks and compute them on Dask workers. Nothing here depends on a study's name.

Start with `build`, which hands the chunks of a `plan` to `task`, and has `finalise` make a cube of them.
`fit_store` does the same for stored fits. `observe` finds what a plug-in reads, and `witness` whether it has changed.
"""
