"""The Dask cluster class that a profile names, and its `options`, checked without constructing it."""

import inspect
import os
import re
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from shrinkcube.cluster.gateway import check_gateway_options, is_gateway
from shrinkcube.cluster.secrets import Secrets
from shrinkcube.config.document import Document, Place
from shrinkcube.errors import unknown_name
from shrinkcube.text.decoding import decode_text

# The run drives the cluster without an event loop, and always closes it.
_WITHHELD = ("asynchronous", "loop", "shutdown_on_close")
_SIMPLE_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "int": ((int,), "a whole number, without quotes"),
    "float": ((int, float), "a number, without quotes"),
    "bool": ((bool,), "true or false"),
    "str": ((str,), "text; put quotes around a number"),
}


def cluster_class(name: str, profile: Document) -> Any:
    module_name, _, class_name = name.rpartition(".")
    try:
        module = import_module(module_name)
    except Exception as error:
        cause = f"cannot import {module_name} ({error}); check its name, and install it beside shrinkcube"
        raise profile.mistake(("cluster",), cause) from None
    if not _is_cluster(kind := getattr(module, class_name, None)):
        known = [key for key, value in vars(module).items() if _is_cluster(value)]
        raise profile.mistake(("cluster",), unknown_name("Dask cluster class", class_name, known))
    return kind


def _is_cluster(kind: object) -> bool:
    return inspect.isclass(kind) and hasattr(kind, "scale") and hasattr(kind, "close")


def class_options(kind: type, profile: Document, secrets: Secrets) -> dict[str, Any]:
    """The arguments of the class. Those that may be credentials are added to `secrets`, and no error quotes them."""
    options = _typed_options(profile, secrets)
    secrets.add_named(options)
    parameters, takes_others = _parameters(kind)
    known = [name for name in parameters if name not in _WITHHELD]
    for key, value in options.items():
        if key in _WITHHELD:
            raise profile.mistake(("options", key), "the run sets this itself; drop it")
        if key not in known:
            # Only the cluster can judge the others, unless they are a slip of a letter or so.
            if not takes_others or get_close_matches(key, known, cutoff=0.9):
                raise profile.mistake(("options", key), unknown_name("option", key, known))
            continue
        annotation = inspect.formatannotation(parameters[key].annotation)
        types, wording = _SIMPLE_TYPES.get(re.sub(r"Optional|None|\W", "", annotation), ((), ""))
        if types and value is not None and type(value) not in types:
            raise profile.mistake(("options", key), f"expected {wording}")
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        raise profile.mistake(("options",), f"{kind.__name__} refuses them: {error}") from None
    if is_gateway(kind):
        check_gateway_options(options, known, profile, secrets)
    return options


def _parameters(kind: type) -> tuple[dict[str, inspect.Parameter], bool]:
    """The named parameters of the class and of the bases that it passes options to, and whether it takes others."""
    found: dict[str, inspect.Parameter] = {}
    for constructor in (vars(base)["__init__"] for base in kind.__mro__[:-1] if "__init__" in vars(base)):
        own = list(inspect.signature(constructor).parameters.values())[1:]
        found = {x.name: x for x in own if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)} | found
        if not own or own[-1].kind != own[-1].VAR_KEYWORD:
            return found, False
        try:
            source = re.sub(r'(?s)""".*?"""', "", inspect.getsource(constructor))
        except (OSError, TypeError):
            break
        # Its **kwargs must appear twice: in its signature, and in its call of the base's constructor.
        name = own[-1].name
        passes_on = re.search(rf"\.__init__\([^()]*\*\*{name}\b", source)
        if not passes_on or len(re.findall(rf"\b{name}\b", source)) != 2:
            break
    return found, True


def _typed_options(profile: Document, secrets: Secrets) -> dict[str, Any]:
    """The options with each unquoted decimal number as a number, and each ${NAME} as that variable's value."""

    def typed(value: Any, usual: Any, place: Place) -> Any:
        if isinstance(value, dict):
            return {key: typed(item, usual.get(key), (*place, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [typed(item, usual[at], (*place, at)) for at, item in enumerate(value)]
        if not isinstance(value, str):
            return value
        if variable := re.fullmatch(r"\$\{(\w+)\}", value):
            if variable[1] not in os.environ:
                raise profile.mistake(place, f"the environment variable {variable[1]} is not set")
            secrets.add(os.environ[variable[1]])
            return os.environ[variable[1]]
        # YAML's own reading tells what was quoted, but it would make numbers of 12:00:00 and 010 too.
        is_number = type(usual) in (int, float) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", value)
        return usual if is_number else value

    if not (options := profile.data.get("options")):
        return {}
    try:
        usual = yaml.safe_load(decode_text(Path(profile.name).read_bytes(), fallback="utf-8"))
        return typed(options, usual["options"], ("options",))
    except (OSError, yaml.YAMLError, LookupError, TypeError, AttributeError):
        raise profile.mistake(("options",), "these need a file of plain YAML, indented with spaces") from None
