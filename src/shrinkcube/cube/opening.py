"""Open a run's cubes and stored fits with xarray."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from shrinkcube.cube.fits import note_array
from shrinkcube.cube.rows import INPUTS
from shrinkcube.cube.runs import locate_cube, locate_fits
from shrinkcube.cube.staleness import stale_warning
from shrinkcube.modelling.study import REPLICATE

if TYPE_CHECKING:
    import xarray as xr


def open_cube(
    location: str | Path, estimator: str, *, study: str | None = None, method: str | None = None
) -> "xr.Dataset":
    """Open one estimator's results from a finished run.

    A *cube* is the Zarr store in which a run keeps the results of one study and method. Values are read only when
    they are used, and each chunk is then checked against its checksum.

    Parameters
    ----------
    location : str or path
        A cube such as ``results/cubes/bayes_rate/exact.zarr``, a results folder, or an archive. Each may also be
        at an ``https://``, ``http://``, ``s3://``, ``gs://`` or ``az://`` URL, from which only what is used is fetched.
    estimator : str
        The name of the estimator.
    study : str, optional
        The name of the study. It may be left out if ``location`` holds only one.
    method : {"exact", "simulated"}, optional
        Which cube of the study to open. The default is the exact one, if ``location`` holds it.

    Returns
    -------
    xarray.Dataset
        The estimator's variables, such as ``rel_bias``, ``rel_mse`` and ``efficiency``, laid out as by
        ``risk_grid``.

    Raises
    ------
    UsageError
        If ``location`` holds no finished cube, or not this study, method or estimator.
    RunError
        If a file of the cube is missing, is damaged or cannot be fetched. For a chunk, this is raised when its
        values are read.

    Warns
    -----
    UserWarning
        If the cube is not that of the last run's config, as after a run that failed. It says what differs.

    See Also
    --------
    risk_grid : Compute the same variables in memory.

    Examples
    --------
    After ``shrinkcube run --preset quick``, which writes the folder ``results``:

    >>> from shrinkcube import open_cube
    >>> bayes = open_cube("results", "bayes", study="bayes_rate")
    >>> bayes.efficiency.dims
    ('r', 'truth_ratio', 'c')
    >>> round(bayes.efficiency.sel(r=6, truth_ratio=1, c=3).item(), 6)
    1.991826
    """
    from shrinkcube.cube.dataset import open_group

    run, study, method = locate_cube(location, study, method)
    if warning := stale_warning(run, study, method):
        warnings.warn(warning, stacklevel=2)
    return open_group(run.stored(study, method), estimator)


def open_fits(location: str | Path, *, study: str | None = None) -> "xr.Dataset":
    """Open every replicate's fits from a finished run.

    Values are read only when they are used, and are then checked against their checksums. No plug-in is run.

    Parameters
    ----------
    location : str or path
        A results folder, an archive, or a store such as ``results/cubes/STUDY/fits.zarr``, or the URL of one,
        as for ``open_cube``.
    study : str, optional
        The name of the study. It may be left out if only one has fits.

    Returns
    -------
    xarray.Dataset
        A variable for each result of a fit, along the factors that it depends on and ``replicate``. A vector has
        the further dimension ``NAME_index``. A failed fit is NaN. For a function marked with ``@study.fit``, the
        variables ``FIT_failure`` and ``FIT_warning`` hold what each call raised and warned of, as text. A derived
        quantity or an estimator that takes a whole sample is here too, under its own name.

    Raises
    ------
    UsageError
        If ``location`` holds no fits of this study.
    RunError
        If the run is unfinished, or a file is missing or damaged.

    See Also
    --------
    Study.fit : Mark a function as a fit.
    replay : See a replicate's sample and every estimator's value too.

    Examples
    --------
    >>> import subprocess, sys
    >>> from pathlib import Path
    >>> from shrinkcube import open_fits
    >>> _ = Path("medians.py").write_text('''
    ... import numpy as np
    ... from shrinkcube import Gamma, Lifetimes, Study, estimator
    ... life = Study("life", law={"x": lambda: Lifetimes(Gamma(1), 9)}, truth=lambda: 1, baseline="scaled")
    ... @life.fit
    ... def middle(x):
    ...     return np.median(x)
    ... @estimator(life)
    ... def scaled(middle):
    ...     return middle / np.log(2)
    ... ''')
    >>> _ = Path("medians.yaml").write_text("{plugins: medians.py, studies: {life: {replicates: 500}}}")
    >>> run = "-m shrinkcube run --config medians.yaml --out medians --cubes-only"
    >>> _ = subprocess.run([sys.executable, *run.split()], check=True, capture_output=True)
    >>> fits = open_fits("medians")
    >>> dict(fits.middle.sizes), int((fits.middle_failure != "").sum())
    ({'replicate': 500}, 0)
    """
    import pandas as pd

    from shrinkcube.cube.dataset import open_group
    from shrinkcube.cube.netcdf import Dataset

    cube = locate_fits(location, study)
    groups = [open_group(cube, name).drop_vars(note_array(name, INPUTS)) for name in cube.estimators]
    variables = {name: x.variable for group in groups for name, x in group.data_vars.items()}
    coords = {name: x.variable for group in groups for name, x in group.coords.items()}
    attrs = {key: cube.attrs[key] for key in ("study", "title", "citation", "seed", "replicates")}
    return Dataset(variables, {**coords, REPLICATE: pd.RangeIndex(cube.attrs["replicates"])}, attrs)
