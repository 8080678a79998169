"""Find what plug-ins read inside their functions, by calling each on a few samples in a child process."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from shrinkcube.catalog import with_plugins
from shrinkcube.fitting.memory import fitted_in_memory
from shrinkcube.fitting.plan import planned_fits
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.reads import watching
from shrinkcube.modelling.variant import Variant
from shrinkcube.processes import Child, Died
from shrinkcube.risk.groups import formulas_of, regrouped, variable_groups
from shrinkcube.sources import package_version
from shrinkcube.sweep.witness import law_diagonal, witness

# Fits are tried in so many cells, on one sample each.
_FITTED_CELLS = 3


def observed(
    config: dict[str, Any], plugins: tuple[Plugin, ...], libraries: Mapping[str, str] | None = None
) -> tuple[Plugin, ...]:
    """The plug-ins with all that they are seen to read. `libraries` gives package versions, if not those installed."""
    if not any(plugin.folder for plugin in plugins):
        # They are from a store, with the record of what they read. Only this machine's packages may differ.
        installed = {
            name: x for plugin in plugins for name, _ in plugin.packages if (x := package_version(name))
        }
        return tuple(_as_run(plugin, plugins, {**installed, **(libraries or {})}) for plugin in plugins)
    limit = max(asked.get("fit_seconds", 0) for asked in config["studies"].values())
    child, found = Child(lambda _: _reads(config, plugins)), [{}] * len(plugins)  # type: ignore[var-annotated]
    # A function that fails here fails again in the run, which reports it.
    with suppress(Died, TimeoutError):
        for found in child.items(None, lambda: 2 * limit + 5 if limit else None):  # noqa: B007
            pass
    child.close()
    plugins = tuple(
        plugin.having_read(more) if more else plugin for plugin, more in zip(plugins, found, strict=True)
    )
    return tuple(_as_run(plugin, plugins, libraries or {}) for plugin in plugins)


def _as_run(plugin: Plugin, plugins: tuple[Plugin, ...], libraries: Mapping[str, str]) -> Plugin:
    # The provenance has one folder for all, so a name that would stand for two files there stands for neither.
    others = [(name, x) for own in plugins for name, x in [(own.name, None), *own.carried.items()]]
    clashing = {name for name, x in others if plugin.carried.get(name, x) != x and x is not None}
    reads = tuple(replace(read, content=None) if read.name in clashing else read for read in plugin.reads)
    packages = tuple((name, libraries.get(name, version)) for name, version in plugin.packages)
    return replace(plugin, reads=reads, packages=packages)


def _reads(config: dict[str, Any], plugins: tuple[Plugin, ...]) -> Iterator[list[Any]]:
    """After each trial, all that each plug-in has read so far."""
    catalog = with_plugins(plugins)
    with watching([plugin.name for plugin in plugins]) as watch:
        for name in (name for name in catalog.extended if name in config["studies"]):
            asked = config["studies"][name]
            study = catalog.study(name, Variant.of(asked))
            grid = {dim: tuple(levels) for dim, levels in asked["grid"].items()}
            groups = [
                group
                for estimator in asked["estimators"]
                for group in variable_groups(study, estimator, asked["methods"][0], asked["losses"])
                if study.estimators[estimator].measures.get(group.mean, study.estimators[estimator]).plugin
            ]
            names = {formula for group in groups for formula in formulas_of(study, group)}
            fitted_dims = {dim for fit in planned_fits(study, names, grid) for dim in fit.dims}
            for levels in law_diagonal(study, grid, fitted_dims, _FITTED_CELLS):
                with (
                    suppress(Exception),
                    fitted_in_memory(study, names, levels, config["seed"], 1, only=[0]) as fitted,
                ):
                    for group in groups:
                        with suppress(Exception):
                            own = {dim: levels[dim] for dim in group.dims}
                            witness(
                                fitted.study,
                                regrouped(fitted.study, group),
                                own,
                                config["seed"],
                                1 if fitted.fits else None,
                            )
                yield [watch.of(plugin.name) for plugin in plugins]
