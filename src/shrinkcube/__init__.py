"""Exact and simulated risk of shrinkage estimators in life testing.

The names in `__all__` are the whole public interface. They load on first use, to keep the command quick.
In the source, start with `api`, and with `studies.bayes_rate` for a whole study.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shrinkcube.version import __version__ as __version__

if TYPE_CHECKING:
    from shrinkcube.api import minimax, replay, risk_grid, safe
    from shrinkcube.cube.opening import open_cube, open_fits
    from shrinkcube.errors import RunError, UsageError
    from shrinkcube.explorer import explore
    from shrinkcube.laws.lifetimes import Lifetimes
    from shrinkcube.laws.sampled import Sampled
    from shrinkcube.laws.standard import Binomial, Gamma, Normal, Poisson
    from shrinkcube.lifedata.answer import estimate
    from shrinkcube.lifedata.planning import plan
    from shrinkcube.modelling.decorators import estimator, measure
    from shrinkcube.modelling.factor import Factor
    from shrinkcube.modelling.study import Study
    from shrinkcube.render.dominance import dominance
    from shrinkcube.render.plotting import plot

__all__ = [
    "Binomial",
    "Factor",
    "Gamma",
    "Lifetimes",
    "Normal",
    "Poisson",
    "RunError",
    "Sampled",
    "Study",
    "UsageError",
    "dominance",
    "estimate",
    "estimator",
    "explore",
    "measure",
    "minimax",
    "open_cube",
    "open_fits",
    "plan",
    "plot",
    "replay",
    "risk_grid",
    "safe",
]

_HOMES = {
    "api": ("minimax", "replay", "risk_grid", "safe"),
    "errors": ("RunError", "UsageError"),
    "explorer": ("explore",),
    "lifedata.answer": ("estimate",),
    "lifedata.planning": ("plan",),
    "laws.lifetimes": ("Lifetimes",),
    "laws.sampled": ("Sampled",),
    "laws.standard": ("Binomial", "Gamma", "Normal", "Poisson"),
    "modelling.decorators": ("estimator", "measure"),
    "modelling.factor": ("Factor",),
    "modelling.study": ("Study",),
    "render.plotting": ("plot",),
    "cube.opening": ("open_cube", "open_fits"),
    "render.dominance": ("dominance",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"shrinkcube.{module}"), name)
    raise AttributeError(f"module 'shrinkcube' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
