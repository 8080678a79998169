"""The keys of a config file. workflow/schemas/config.schema.json is generated from these models."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import unquote

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from shrinkcube.config.document import Document
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import number, whole_number
from shrinkcube.modelling.study import Study
from shrinkcube.risk.grid import DEFAULT_SEED
from shrinkcube.risk.simulation.compute import MAX_REPLICATES

METHODS = ("exact", "simulated")
DAY = 86_400
_PATTERNS = {
    "date": "YYYY-MM-DD",
    "orcid": "0000-0000-0000-0000",
    "doi": "10.1234/abcd",
    "article": "10.1234/abcd or https://example.org/article",
    "code_url": "https://example.org/code, with no password",
}


def seconds_of(value: Any) -> float:
    match = re.fullmatch(r"([0-9]{0,9}\.?[0-9]{1,20}(?:e-?[0-9]{1,2})?) ?(s|m|min|h|d)?", text := str(value))
    if not match or not float(match[1]) > 0:
        raise UsageError(f"expected a time such as 30s, 10min or 12h, not {text[:40]}")
    return min(float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": DAY}.get(match[2], 1), 365 * DAY)


def share_of(value: Any) -> float:
    text = str(value).strip()
    with suppress(UsageError):
        share = number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 1e-6 <= share < 1:
            return float(share)
    raise UsageError(f"expected a share such as 1% or 0.01, from 0.0001% to below 100%, not {text[:40]}")


def most_replicates(study: Study) -> int:
    """The most replicates that a stated precision may take, unless the config gives their number."""
    return 10**6 if study.fits else 10**7


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


def _names(value: Any) -> Any:
    names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    if isinstance(names, list):
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{name} is named twice; name it once")
    return names


def _methods(value: Any) -> Any:
    names = _names(value)
    for name in names if isinstance(names, list) else ():
        if name not in METHODS:
            raise ValueError(unknown_name("method", name, METHODS))
    return names


def _by_name(value: Any) -> Any:
    names = _names(value)
    return dict.fromkeys(names) if isinstance(names, list) and all(type(n) is str for n in names) else value


Names = Annotated[list[str], BeforeValidator(_names), Field(max_length=1000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if not isinstance(data, dict):
            raise ValueError(f"expected keys and values, such as `{next(iter(cls.model_fields))}: ...`")
        for key in data:
            if key not in cls.model_fields:
                raise KeyMistake(key, unknown_name("key", key, cls.model_fields))
        return {key: value for key, value in data.items() if value is not None}


Model = TypeVar("Model", bound=Section)


class KeyMistake(ValueError):
    """A mistake in a section that is to be reported at one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class StudyConfig(Section):
    methods: Annotated[list[Literal["exact", "simulated"]], BeforeValidator(_methods)] | None = Field(
        default=None, description="Default: all that the study has.", min_length=1
    )
    estimators: Names | None = Field(default=None, description="Default: all.", min_length=1)
    replicates: Annotated[int, BeforeValidator(whole_number)] = Field(
        default=100_000, ge=2, le=MAX_REPLICATES
    )
    precision: Annotated[float, BeforeValidator(share_of)] | None = Field(
        default=None,
        description="Add replicates until each risk's standard error is within this share of it, such as 1%. "
        "Then `replicates` is the most.",
    )
    baseline: str | None = Field(
        default=None, description="The estimator that efficiencies are against. Default: the study's."
    )
    summaries: Names = Field(
        default=[], description="Any of bias, mse, rmse, emp_se, median_bias and median_abs_error."
    )
    rows: Annotated[list[Any], BeforeValidator(_listed)] | None = Field(
        default=None,
        description="The wanted combinations of some factors, such as {n: 20, r: 10}. Default: all.",
        min_length=1,
    )
    fit_seconds: Annotated[float, BeforeValidator(seconds_of)] | None = Field(
        default=None, description="A fit of one sample that takes longer has failed. Default: no limit."
    )
    losses: Names = Field(default=[], description="Further losses beside squared error: linex, entropy.")
    grid: dict[str, Any] = Field(
        default={}, description="Levels by factor. One left out takes the paper's values."
    )


class Creator(Section):
    name: str = Field(min_length=1)
    affiliation: str | None = None
    orcid: str | None = Field(default=None, pattern=r"^(https://orcid\.org/)?\d{4}-\d{4}-\d{4}-\d{3}[\dX]$")


class Funder(Section):
    name: str = Field(min_length=1)
    award: str | None = Field(default=None, description="The number of the grant.")


def _named(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


def _bare_doi(value: Any) -> Any:
    """A DOI without the prefixes with which it is cited."""
    found = (
        re.fullmatch(r"(?i)(?:https?://(?:dx\.)?doi\.org/|doi: ?)(.*)", value)
        if isinstance(value, str)
        else None
    )
    return unquote(found[1]) if found else value


_DOI, _URL = r"10\.\d{4,9}/\S+", r"https?://[^\s/@]+(/\S*)?"


class ArchiveConfig(Section):
    title: str | None = None
    description: str | None = None
    creators: Annotated[list[Annotated[Creator, BeforeValidator(_named)]], BeforeValidator(_listed)] = []
    license: str | None = Field(default=None, description="An SPDX identifier, such as CC-BY-4.0, or a URL.")
    date: str | None = Field(default=None, description="Of publication.", pattern=r"^\d{4}(-\d\d(-\d\d)?)?$")
    publisher: str | None = Field(default=None, description="The repository, such as Zenodo.")
    doi: Annotated[Annotated[str, Field(pattern=f"^{_DOI}$")] | None, BeforeValidator(_bare_doi)] = Field(
        default=None, description="The DOI that the repository has reserved for the archive."
    )
    article: Annotated[
        Annotated[str, Field(pattern=f"^({_DOI}|{_URL})$")] | None, BeforeValidator(_bare_doi)
    ] = Field(default=None, description="The DOI or URL of the article that the archive supplements.")
    keywords: Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(_names)] = []
    funder: Annotated[list[Annotated[Funder, BeforeValidator(_named)]], BeforeValidator(_listed)] = []
    version: str | None = Field(default=None, description="Of the archive.")
    code_url: str | None = Field(
        default=None, description="Where the code is published.", pattern=f"^{_URL}$"
    )


class Config(Section):
    """A shrinkcube run."""

    studies: Annotated[dict[str, StudyConfig], BeforeValidator(_by_name)] | None = Field(
        default=None, description="Only the studies named here run. Default: all.", min_length=1
    )
    seed: Annotated[int, BeforeValidator(whole_number)] = Field(default=DEFAULT_SEED, ge=0, lt=2**128)
    plugins: Annotated[list[str], BeforeValidator(_listed)] = Field(
        default=[], description="Python files, relative to the config file.", max_length=100
    )
    archive: ArchiveConfig = ArchiveConfig()


def validated(model: type[Model], document: Document, context: Any = None) -> Model:
    """The document as this model. A mistake is named with its line."""
    try:
        return model.model_validate(document.data, context=context)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        place = (*first["loc"], *([cause.key] if isinstance(cause, KeyMistake) else []))
        shown = re.sub(r"(?<=://)[^/\s]+@", "***@", str(first["input"]))
        given = "" if isinstance(first["input"], dict) else f", not {shown[:60]}"
        message = first["msg"].replace("Input should", "it should").replace("valid dictionary", "mapping")
        if first["type"] == "string_pattern_mismatch":
            message = f"write it like {_PATTERNS[str(place[-1])]}"
        raise document.mistake(place, cause or message + given) from None
