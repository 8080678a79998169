"""The studies and estimators on offer: the built-in ones, joined with plug-ins and checked."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from importlib import import_module
from types import ModuleType

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.modelling.binding import bound
from shrinkcube.modelling.declared import Declared
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.inheritance import inherited
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.studies import BUILTIN, RESERVED_STUDIES

_PLAIN = Variant()


class Catalog:
    """Studies by name. Each is bound to its estimators when first asked for.

    A user's study hides a built-in one of the same name, in any case, unless that name is reserved.
    """

    def __init__(self, additions: Iterable[Study | Declared] = ()) -> None:
        self.additions = list(additions)
        self._bound: dict[tuple[str, Variant], Study] = {}
        own: dict[str, str] = {}
        for item in self.additions:
            if isinstance(item, Study):
                if item.name.lower() in {*own, *RESERVED_STUDIES}:
                    raise UsageError(f"there is already a study named {item.name}; choose another name")
                own[item.name.lower()] = item.name
        self._builtin = [name for name in BUILTIN if name not in own]
        self.names = [*self._builtin, *own.values()]
        # The studies that plug-ins define or extend.
        self.extended = list(
            dict.fromkeys(i.name if isinstance(i, Study) else i.study for i in self.additions)
        )
        for name in self.extended:
            self.study(name)

    def study(self, name: str, variant: Variant = _PLAIN) -> Study:
        if (name, variant) not in self._bound:
            self._bound[name, variant] = (
                bound(*self._parts(name), plugin=name not in self._builtin)
                if variant == _PLAIN
                else self.study(name).varied(variant)
            )
        return self._bound[name, variant]

    def _parts(self, name: str, descendants: tuple[str, ...] = ()) -> tuple[Study, list[Declared]]:
        """A study as it is defined, with its estimators and measures, and with what it inherits."""
        if name not in self.names:
            raise UsageError(unknown_name("study", name, self.names))
        if name in descendants:
            raise UsageError(f"the study {name} is like itself")
        own = definitions(_module(name)) if name in self._builtin else []
        found = own + [replace(i, plugin=True) if isinstance(i, Declared) else i for i in self.additions]
        study = next(item for item in found if isinstance(item, Study) and item.name == name)
        declared = [item for item in found if isinstance(item, Declared) and item.study == name]
        if study.like is None:
            return study, declared
        # A built-in study inherits no plug-in, so that its cubes are the same with and without one.
        catalog = builtin() if name in self._builtin else self
        like = study.like if isinstance(study.like, str) else study.like.name
        return inherited(study, declared, *catalog._parts(like, (*descendants, name)))


@cache
def builtin() -> Catalog:
    return Catalog()


@lru_cache(maxsize=8)
def with_plugins(plugins: tuple[Plugin, ...]) -> Catalog:
    additions = []
    for plugin in plugins:
        found = definitions(plugin.load())
        if not found:
            raise UsageError(
                f"plug-in {plugin.name} defines no estimator, measure or study; mark the function with "
                '@estimator("STUDY"), as `shrinkcube new` does'
            )
        for item in found:
            item.origin = plugin.name
        additions += found
    return Catalog(additions) if plugins else builtin()


def plugin_study(plugins: tuple[Plugin, ...], name: str, variant: Variant) -> Study:
    return with_plugins(plugins).study(name, variant)


def definitions(module: ModuleType) -> list[Study | Declared]:
    return list(dict.fromkeys(i for i in vars(module).values() if isinstance(i, Study | Declared)))


def default_view(study: str, *, plugin: bool) -> DefaultView:
    """What to show of a study by default. A plug-in's gets the plain view, whatever its name."""
    if study not in BUILTIN or plugin:
        return DefaultView()
    return getattr(_module(study), "VIEW", DefaultView())


def _module(study: str) -> ModuleType:
    return import_module(f"shrinkcube.studies.{study}")
