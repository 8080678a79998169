"""The text of a new estimator, fitted to its study, or of a whole new study."""

import json
import re
import shlex
import textwrap

from shrinkcube.bundled import bundled
from shrinkcube.catalog import with_plugins
from shrinkcube.errors import UsageError
from shrinkcube.modelling.factor import check_name
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.targets import UNPICKED
from shrinkcube.risk.groups import variable_groups
from shrinkcube.studies import BUILTIN

_YAML_WORDS = ("null", "true", "false")
_TEMPLATE = '''\
"""An estimator for the {study} study of shrinkcube."""

import numpy as np

from shrinkcube import Factor, estimator

# The function names what it needs by its arguments. They are NumPy floats or arrays, so use np.where in
# place of if. On offer:
{offer}


@estimator(
    "{study}",
    # Tuning constants of your own: name, default levels, domain. A config's grid can override the levels.
    factors=[Factor("{factor}", [0.25, 0.5], "[0, 1]", "how far the estimate moves")],
    # If the function jumps or has kinks, say at which values of the statistic:
    # jumps={jumps},
)
def {name}({arguments}):
    """{doc}"""
    return np.maximum({body}, 0)
'''


def new_estimator(name: str, study_name: str, plugins: tuple[Plugin, ...] = ()) -> tuple[str, Study]:
    """The source of a plug-in, and the study with its estimator added."""
    study = with_plugins(plugins).study(study_name)
    taken = {
        word.lower() for word in (*study.formulas, *study.factors, *study.law, "np", "Factor", "estimator")
    }
    if check_name("an estimator", name).lower() in taken:
        raise UsageError(f"the name {name} is taken in {study.name}; choose another")
    factor = next(word for word in ("pull", f"{name[:50]}_pull") if word not in taken | {name.lower()})
    derived = {
        key: f"{key} ({doc[0].lower()}{doc[1:].rstrip('.')})"
        if (doc := (formula.__doc__ or "").split("\n")[0])
        else key
        for key, formula in study.formulas.items()
        if key.isidentifier()
        and key[0] != "_"
        and not key.endswith(UNPICKED)
        and key.removeprefix("log_") not in (*study.estimators, "truth")
    }
    offer = {
        "the statistic": study.law,
        "factors": [f"{key} ({own.doc})" if own.doc else key for key, own in study.factors.items()],
        "derived": derived.values(),
        "estimators": study.estimators,
    }
    lines = [
        textwrap.fill(
            f"{label}: {', '.join(names)}", 106, initial_indent="#   ", subsequent_indent="#       "
        )
        for label, names in offer.items()
        if names
    ]
    base, (*outer, inner) = study.baseline, study.law
    if "guess" in (*study.formulas, *study.factors):
        arguments, body = f"{base}, guess, {factor}", f"{base} + {factor} * (guess - {base})"
        doc = "Moves the usual estimate part of the way to the guess."
    else:
        arguments, body = f"{base}, {factor}", f"{base} * (1 - {factor} / 10)"
        doc = "Scales the usual estimate down a little."
    jumps = (
        f'{{"{inner}": lambda {outer[0]}, {factor}: {factor} * {outer[0]}}}'
        if outer
        else f"lambda {factor}: [{factor}, 2 * {factor}]"
    )
    fields = {"study": study.name, "offer": "\n".join(lines), "factor": factor, "jumps": jumps, "name": name}
    source = _TEMPLATE.format(**fields, arguments=arguments, body=body, doc=doc)
    return source, with_plugins((*plugins, Plugin(f"<new {name}>", source))).study(study_name)


def new_paper(name: str, file: str) -> tuple[str, str]:
    """The plug-in and the config of the manual's simulation paper, with another name and for this file."""
    if check_name("a study", name).lower() in BUILTIN:
        raise UsageError(f"there is already a study named {name}; choose another name")
    source, config = (
        (bundled("docs") / "examples" / f"paper.{x}").read_text("utf-8") for x in ("py", "yaml")
    )
    config = config.replace("  weibull:", f"  {json.dumps(name) if name.lower() in _YAML_WORDS else name}:")
    plain = re.fullmatch(r"\w[\w.-]*\.py", file)
    return source.replace('"weibull"', f'"{name}"'), config.replace(
        "paper.py", file if plain else json.dumps(file)
    )


def example_cell(study: Study, estimator: str) -> str:
    """Arguments of `shrinkcube risk` for a cell in the middle of the default grid."""
    used = {dim for group in variable_groups(study, estimator, "exact") for dim in group.dims}
    levels = {dim: factor.levels for dim, factor in study.factors.items() if dim in used}
    words = [shlex.quote(f"{dim}={own[len(own) // 2]}") for dim, own in levels.items() if len(own) > 1]
    return " ".join(words if "exact" in study.methods else [*words, "--simulate 100000"])
