"""Check a config against the studies, and fill in every default."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shrinkcube.bundled import bundled
from shrinkcube.catalog import with_plugins
from shrinkcube.config.document import Document, Place, read_document
from shrinkcube.config.rows import read_rows
from shrinkcube.config.schema import Config, StudyConfig, most_replicates, validated
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import refuse_decimal_comma
from shrinkcube.modelling.declared import Declared, Estimator
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.grid import check_losses, factors_of
from shrinkcube.risk.measures import EXTRA_LOSSES, LOSS_FACTORS
from shrinkcube.risk.summaries import check_summaries
from shrinkcube.studies import DEFAULT_STUDIES

PRESETS = {"quick": "quick.yaml", "papers": "config.yaml", "full": "full.yaml"}


@dataclass(frozen=True)
class Resolved:
    """A config with every default filled in. `config` is itself a valid config, with its plug-ins in plugins/."""

    config: dict[str, Any]
    plugins: tuple[Plugin, ...]


def preset_path(name: str) -> Path:
    if name not in PRESETS:
        raise UsageError(unknown_name("preset", name, PRESETS))
    return bundled("config") / PRESETS[name]


def load(
    source: Path | Document,
    *,
    only: Sequence[str] = (),
    extra_plugins: Sequence[Path] = (),
    seed: object = None,
) -> Resolved:
    """Resolve a config. What `extra_plugins` define joins the run; `only` narrows it to some studies."""
    document = read_document(source) if isinstance(source, Path) else source
    folder = source.parent if isinstance(source, Path) else Path()
    if document.data is None:
        raise document.mistake((), "it is empty; name what to run, as in `studies: [bayes_rate]`")
    if seed is not None and isinstance(document.data, dict):
        document.data["seed"] = seed
    config = validated(Config, document)
    try:
        named = [Plugin.read(folder / Path(name).expanduser()) for name in config.plugins]
    except UsageError as error:
        raise document.mistake(("plugins",), error) from None
    extra = [Plugin.read(name) for name in extra_plugins]
    return _resolved(document, config, named, extra, only)


def _resolved(
    document: Document, config: Config, named: list[Plugin], extra: list[Plugin], only: Sequence[str]
) -> Resolved:
    plugins = tuple(dict.fromkeys([*named, *extra]))
    for plugin in plugins:
        if sum(other.name.lower() == plugin.name.lower() for other in plugins) > 1:
            raise UsageError(f"two plug-ins are named {plugin.name}; rename one file")
    catalog = with_plugins(plugins)
    usual = [name for name in catalog.names if name in DEFAULT_STUDIES or name in (*catalog.extended, *only)]
    wanted = dict(config.studies or dict.fromkeys(usual, StudyConfig()))
    for name in wanted:
        if name not in catalog.names:
            raise document.mistake(("studies", name), unknown_name("study", name, catalog.names))
    for item in (item for item in catalog.additions if item.origin in [plugin.name for plugin in extra]):
        if isinstance(item, Declared):
            asked = wanted.setdefault(item.study, StudyConfig())
            if isinstance(item, Estimator) and asked.estimators and item.name not in asked.estimators:
                wanted[item.study] = asked.model_copy(update={"estimators": [*asked.estimators, item.name]})
    for name in only:
        if name not in wanted:
            known = f"{name} is not among the studies of {document.name}, which are: {', '.join(wanted)}"
            raise UsageError(known if name in catalog.names else unknown_name("study", name, catalog.names))
    studies = {name: _study(document, catalog.study(name), asked) for name, asked in wanted.items()}
    data = {
        "seed": config.seed,
        "plugins": [f"plugins/{plugin.name}" for plugin in plugins],
        "studies": {name: studies[name] for name in catalog.names if name in (only or studies)},
        "archive": config.archive.model_dump(exclude_defaults=True),
    }
    return Resolved(data, plugins)


def _study(document: Document, study: Study, asked: StudyConfig) -> dict[str, Any]:
    here: Place = ("studies", study.name)
    for method in asked.methods or ():
        if method not in study.methods:
            message = f"{study.name} has no {method} method; it has {', '.join(study.methods)}"
            raise document.mistake((*here, "methods"), message)
    for key, names in (("estimators", asked.estimators), ("baseline", asked.baseline and [asked.baseline])):
        for name in (name for name in names or () if name not in study.estimators):
            raise document.mistake((*here, key), unknown_name("estimator", name, study.estimators))
    try:
        losses = check_losses(asked.losses)
    except UsageError as error:
        raise document.mistake((*here, "losses"), error) from None
    if asked.fit_seconds and not study.fits:
        message = f"it limits a function marked with @{study.name}.fit, and the study has none"
        raise document.mistake((*here, "fit_seconds"), message)
    known = factors_of(study)
    usable = [*study.factors, *(loss.factor.name for name in losses if (loss := EXTRA_LOSSES[name]).factor)]
    grid = {name: known[name].levels for name in usable}
    for name, spec in asked.grid.items():
        try:
            if name in LOSS_FACTORS and name not in usable:
                raise UsageError(f"add {name.split('_')[0]} to the study's losses, or remove this factor")
            if name not in usable:
                raise UsageError(unknown_name("factor", name, usable))
            refuse_decimal_comma(spec, lists_have_brackets=True)
            grid[name] = known[name].parse([] if spec is None else spec)
        except UsageError as error:
            raise document.mistake((*here, "grid", name), error) from None
    rows = read_rows(
        document, (*here, "rows"), asked.rows or [], {name: known[name] for name in study.factors}
    )
    for name in rows[0] if rows else ():
        levels = known[name].parse(list({row[name] for row in rows}))
        if name in asked.grid and grid[name] != levels:
            raise document.mistake(
                (*here, "grid", name), f"the rows give the levels of {name}; leave it out here"
            )
        grid[name] = levels
    methods = [method for method in study.methods if method in (asked.methods or study.methods)]
    if asked.precision and "simulated" not in methods:
        raise document.mistake((*here, "precision"), "it applies to a simulation, and the methods have none")
    replicates = asked.replicates
    if asked.precision and "replicates" not in asked.model_fields_set:
        replicates = most_replicates(study)
    try:
        summaries = check_summaries(study, asked.summaries, replicates if "simulated" in methods else None)
    except UsageError as error:
        raise document.mistake((*here, "summaries"), error) from None
    baseline = "" if asked.baseline in (None, study.baseline) else asked.baseline
    return {
        "methods": methods,
        "estimators": [name for name in study.estimators if name in (asked.estimators or study.estimators)],
        "replicates": replicates,
        **({"precision": asked.precision} if asked.precision else {}),
        **({"fit_seconds": asked.fit_seconds} if asked.fit_seconds else {}),
        "losses": list(losses),
        **Variant.of({"baseline": baseline, "summaries": summaries, "rows": rows}).config,
        "grid": {name: list(levels) for name, levels in grid.items()},
    }
