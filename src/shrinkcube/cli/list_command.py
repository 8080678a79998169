from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    study: Annotated[str | None, Argument(help="Show only this study.")] = None,
    plugin: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Include this plug-in; repeatable.")
    ] = None,
) -> None:
    """Show the studies, with their estimators, factors and default levels."""
    from shrinkcube.level_format import level_list
    from shrinkcube.models.catalog import Plugin, with_plugins
    from shrinkcube.text import columns

    catalog = with_plugins(tuple(map(Plugin.read, plugin or ())))
    pages = []
    for found in map(catalog.study, [study] if study else catalog.names):
        rows = []
        for name, estimator in found.estimators.items():
            marks = ["baseline"] * (name == found.baseline) + ["oracle"] * estimator.oracle
            marks += [f"oracle if {factor}={level}" for factor, level in estimator.oracle_levels.items()]
            rows.append(["   ", name, f"[{', '.join(marks)}] " * bool(marks) + estimator.doc])
        factors = [
            [
                "   ",
                name,
                f"{level_list(factor.levels)}  ({factor.doc + '; ' * bool(factor.doc)}{factor.domain})",
            ]
            for name, factor in found.factors.items()
        ]
        lines = [f"{found.name}: {found.title}".rstrip(": "), f"  methods: {', '.join(found.methods)}"]
        lines += [f"  statistic: {', '.join(found.law)}", "  estimators:", columns(rows)]
        measures = {
            name: each.doc for own in found.estimators.values() for name, each in own.measures.items()
        }
        if measures:
            lines += ["  further measures:", columns([["   ", name, doc] for name, doc in measures.items()])]
        pages.append("\n".join([*lines, "  factors, with default levels:", columns(factors)]))
    print("\n\n".join(pages))
    print("\nAn oracle needs the unknown truth, and cannot be used on real data.")
