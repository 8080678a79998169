from pathlib import Path
from typing import Annotated

from typer import Argument

from shrinkcube.cli.arguments import option
from shrinkcube.text.terminal import columns


def command(
    study: Annotated[str | None, Argument(help="Show only this study.")] = None,
    plugin: Annotated[list[Path] | None, option("FILE", "Include this plug-in; repeatable.")] = None,
) -> None:
    """Show the studies, with their estimators, factors and default levels."""
    from shrinkcube.catalog import with_plugins
    from shrinkcube.levels import level_list
    from shrinkcube.modelling.plugins import Plugin

    catalog = with_plugins(tuple(map(Plugin.read, plugin or ())))
    pages = []
    for found in map(catalog.study, [study] if study else catalog.names):
        rows = []
        for name, estimator in found.estimators.items():
            marks = ["baseline"] if name == found.baseline else []
            marks += ["oracle"] if estimator.oracle else []
            marks += [f"oracle if {factor}={level}" for factor, level in estimator.oracle_levels.items()]
            rows.append(["   ", name, f"[{', '.join(marks)}] {estimator.doc}" if marks else estimator.doc])
        factors = []
        for name, factor in found.factors.items():
            about = f"{factor.doc}; {factor.domain}" if factor.doc else factor.domain
            factors.append(["   ", name, f"{level_list(factor.levels)}  ({about})"])
        lines = [f"{found.name}: {found.title}".rstrip(": "), f"  methods: {', '.join(found.methods)}"]
        lines += [f"  statistic: {', '.join(found.law)}", "  estimators:", columns(rows)]
        if fits := [
            ["   ", name, f"[returns {', '.join(x.outputs)}] {x.doc}"] for name, x in found.fits.items()
        ]:
            lines += ["  fits:", columns(fits)]
        measures = {
            name: measure.doc for own in found.estimators.values() for name, measure in own.measures.items()
        }
        if measures:
            lines += ["  further measures:", columns([["   ", name, doc] for name, doc in measures.items()])]
        pages.append("\n".join([*lines, "  factors, with default levels:", columns(factors)]))
    print("\n\n".join(pages))
    print("\nAn oracle needs the unknown truth, and cannot be used on real data.")
