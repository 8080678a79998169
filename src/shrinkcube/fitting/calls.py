"""Draw some replicates of one cell, and call a fit on them."""

import inspect
import re
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from hashlib import sha256
from typing import Any, NamedTuple, NoReturn

import numpy as np

from shrinkcube.cube.rows import INPUTS, Cell, Rows, blank
from shrinkcube.errors import RunError, UsageError
from shrinkcube.fitting.plan import LONGEST_VECTOR, PlannedFit, fit_of, scalars
from shrinkcube.fitting.reading import Results, reading_fits
from shrinkcube.fitting.seeding import CURE, seeding_fault
from shrinkcube.laws.base import Array, Dependent, Law, Replicates
from shrinkcube.levels import removal_scheme
from shrinkcube.modelling.factor import Level
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import RNG, Study
from shrinkcube.modelling.targets import ALL, PICKED, in_order
from shrinkcube.modelling.vectors import components, has_nan, mapped, parts, unpacked
from shrinkcube.risk.block import law_of, quiet_arithmetic
from shrinkcube.risk.diagnostics import check_elementwise, describe_cell, evaluated, fail, reporting_errors
from shrinkcube.risk.streams import BLOCK, Draws, Streams, entropy, generator

# The checksum of a replicate that is outside the study's event, and so is not fitted.
OUTSIDE = 0.0
_LONGEST_MESSAGE = 200


@dataclass(frozen=True)
class Work:
    """Some replicates of one cell, all in one block."""

    fit: PlannedFit
    cell: Cell
    numbers: range
    seed: int
    replicates: int
    upstream: Mapping[str, Results]
    # Whether to check the function, at the price of a few more calls.
    check: bool = False
    # No call begins after this long.
    seconds: float = float("inf")


class Calling(NamedTuple):
    """The fit is about to be called, for this replicate or for a batch that starts with it."""

    number: int
    checksum: float


class Called(NamedTuple):
    number: int
    checksum: float
    values: Any = ()  # a number or a list for each output, or none at all
    failure: str = ""
    warning: str = ""
    traceback: str = ""


def batch_end(number: int) -> int:
    """Where the batch that holds this replicate ends, for a vectorised function.

    Its last bits may depend on its batch, so batches are fixed. They start small, so that a slow function is shared
    out, and grow to whole blocks, so that a quick one loses little.
    """
    size = min(max(1 << number.bit_length() >> 3, 8), BLOCK)
    return (number // size + 1) * size


class Caller:
    def __init__(self, study: Study, work: Work) -> None:
        self.work, self.fit, self.fixed = work, fit_of(study, work.fit.name), scalars(work.cell)
        self.subject = study.estimators.get(work.fit.name, self.fit) if self.fit.vectorised else self.fit
        self.whole, self.study = study, reading_fits(study, work.upstream, work.seed, work.replicates)
        self.names = arguments(study.formulas[self.fit.output])
        self.random = [name for name in self.names if study.statistics_of([name])]
        self.constants = sorted(x for x in study.reach(set(self.names) - set(self.random)))
        self.entropy = entropy(
            study, work.seed, f"{work.fit.name}()", study.statistics_of(self.names), self.fixed
        )
        self.checked = not work.check

    def drawn(self) -> Iterator[tuple[np.ndarray, Draws, Scope, Array]]:
        """The replicates, a few at a time: numbers, the draws and arguments of those that count, and checksums."""
        study, work = self.study, self.work
        statistics = study.statistics_of([*self.names, *(study.conditions if work.fit.in_event else ())])
        with quiet_arithmetic(), reporting_errors(study, self.subject, self.fixed):
            laws = {
                x: Replicates(work.seed, work.replicates)
                if x not in self.whole.law
                else cached_law(self.whole, x, *work.cell.items())
                for x in statistics
            }
        streams = Streams(study, self.subject, self.fixed, laws, work.seed)
        pieces = streams.numbered(work.numbers.start // BLOCK, work.replicates)
        while True:
            with quiet_arithmetic(), reporting_errors(study, self.subject, self.fixed):
                numbers, draws = next(pieces)
                part = slice(*np.searchsorted(numbers, [work.numbers.start, work.numbers.stop]))
                if not len(numbers := numbers[part]):
                    continue
                draws = {name: x[part] for name, x in draws.items()}
                if not (
                    counts := streams.in_event(draws) if work.fit.in_event else np.ones(len(numbers), bool)
                ).all():
                    draws = {name: x[counts] for name, x in draws.items()}
                scope, checksums = (
                    Scope(study.formulas, {**self.fixed, **draws}),
                    np.full(len(numbers), OUTSIDE),
                )
                if counts.any():
                    checksums[counts] = _checksums(
                        [scope[x] for x in self.random], [scope[x] for x in self.constants]
                    )
            yield numbers, draws, scope, checksums
            if numbers[-1] + 1 >= work.numbers.stop:
                return

    def calls(self) -> Iterator[Calling | Called | Rows]:
        """Each call as it begins, and then its results. A vectorised function gives `Rows`."""
        begun = None
        for piece in self.drawn():
            begun = begun or time.monotonic()
            for event in (self._batches if self.fit.vectorised else self._each)(*piece):
                is_next = isinstance(event, Calling) and event.number > self.work.numbers.start
                if is_next and self.checked and time.monotonic() - begun > self.work.seconds:
                    return
                yield event

    def _batches(
        self, numbers: np.ndarray, draws: Draws, _: Scope, checksums: Array
    ) -> Iterator[Calling | Rows]:
        start, taken = int(numbers[0]), 0
        while start <= numbers[-1]:
            stop = min(batch_end(start), int(numbers[-1]) + 1)
            rows = Rows(start, stop, {}, {INPUTS: checksums[start - numbers[0] : stop - numbers[0]]})
            if count := int((counts := rows.notes[INPUTS] != OUTSIDE).sum()):
                yield Calling(start, 0)
                values = {**self.fixed, **{name: x[taken : taken + count] for name, x in draws.items()}}
                with quiet_arithmetic():
                    result = evaluated(self.study, self.subject, values)[self.fit.output]
                    if not self.checked and count > 1:
                        few = {name: x[:8] if name in draws else x for name, x in values.items()}
                        check_elementwise(self.study, self.subject, few, mapped(lambda x: x[:8], result))
                        self.checked = True
                for i, part in enumerate(parts([result])):
                    part = unpacked(np.broadcast_to(part, count))
                    name = f"{self.fit.output}_{i}" if isinstance(result, tuple) else self.fit.output
                    rows.values[name] = blank((len(counts), *part.shape[1:]), part.dtype)
                    rows.values[name][counts] = part
            yield rows
            start, taken = stop, taken + count

    def _each(
        self, numbers: np.ndarray, _: Draws, scope: Scope, checksums: Array
    ) -> Iterator[Calling | Called]:
        count = int((checksums != OUTSIDE).sum())
        given = {name: self._argument(name, scope[name], count) for name in self.names if count}
        sources = (
            ()
            if self.fit.handles_failures or not count
            else (x for y in self.random for x in self.study.failing.get(y, ()))
        )
        failed = {name: np.broadcast_to(has_nan(scope[name]), count) for name in sources}
        rows, successes = iter(range(count)), []
        for number, checksum in zip(numbers.tolist(), checksums.tolist(), strict=True):
            if checksum == OUTSIDE:
                yield Called(number, checksum)
                continue
            row = next(rows)
            if lacking := next((name for name, x in failed.items() if x[row]), None):
                yield Called(number, checksum, failure=f"not tried, since {lacking} has failed")
                continue
            yield Calling(number, checksum)
            call = partial(self._call, given, row, number, checksum)
            yield (called := call())
            if not self.checked and not np.isnan(_flat(called)).all():
                successes.append((call, called))
                if len(successes) == 2:
                    repeats = [lambda call=call: _flat(call()) for call, _ in successes]
                    if fault := seeding_fault(
                        repeats, [_flat(called) for _, called in successes], self.entropy
                    ):
                        self._refuse(fault, CURE)
                    self.checked = True

    def _argument(self, name: str, value: Any, count: int) -> Any:
        if name in self.random:
            return mapped(lambda x: unpacked(np.broadcast_to(x, count)), value)
        if (factor := self.study.factors.get(name)) is None:
            return unpacked(value)
        if factor.is_text:
            return removal_scheme(value) if factor.is_scheme else str(value)
        return int(value) if factor.integer else value

    def _call(self, given: dict[str, Any], row: int, number: int, checksum: float) -> Called:
        own = {name: mapped(lambda x: x[row], x) if name in self.random else x for name, x in given.items()}
        # Copies, since a fit may well sort its sample in place.
        own = {
            name: mapped(lambda x: x.copy() if isinstance(x, np.ndarray) else x, x) for name, x in own.items()
        }
        own = {name.removesuffix(ALL).removesuffix(PICKED): x for name, x in own.items()}
        if RNG in _parameters(self.fit.function):
            own[RNG] = generator(self.entropy, number)
        with _recorded_warnings() as warned:
            try:
                result = self.fit.function(**own)
            except (MemoryError, ImportError) as error:
                # These say something of the machine, and nothing of the sample.
                where = f"at {describe_cell(self.fixed)}, replicate {number}"
                raise RunError(f"fit {self.fit.name} of {self.study.name} raised {error!r} {where}") from None
            except (Exception, SystemExit) as error:
                return Called(number, checksum, (), _message(error), warned(), _traceback(error))
        return Called(number, checksum, self._values(result), "", warned())

    def _values(self, result: Any) -> list[Any]:
        outputs = self.fit.outputs
        if isinstance(result, Mapping) and set(result) == set(outputs):
            result = [result[name] for name in outputs]
        elif _is_nan(result):
            result = [result] * len(outputs)
        elif outputs == (self.fit.name,) or not (len(outputs) > 1 or _length(result) == 1):
            result = [result]
        if _length(result) != len(outputs):
            self._refuse(
                f"returned {_kind(result)} in place of {len(outputs)} results",
                f"Return {', '.join(outputs)}.",
            )
        found = []
        for name, value in zip(outputs, result, strict=True):
            try:
                value = in_order(value, self.study.targets)
            except UsageError as error:
                self._refuse(f"returned a wrong dict as {name}", f"Here {error}.")
            try:
                array = np.ma.filled(value, np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
            except (ValueError, TypeError):
                array = np.asarray(None)
            if array.dtype.kind not in "fiub" or array.ndim > 1 or not 1 <= array.size <= LONGEST_VECTOR:
                self._refuse(
                    f"returned {_kind(value)} as {name}",
                    f"Return a real number, or a vector of up to {LONGEST_VECTOR:,}; name several results with "
                    "returns=[...]. For a failure, raise or return NaN.",
                )
            found.append(array.astype(float).tolist())
        return found

    def _refuse(self, what: str, remedy: str) -> NoReturn:
        fail(self.study, self.fit, what, self.fixed, remedy=remedy)


@lru_cache(maxsize=64)
def cached_law(study: Study, name: str, *cell: tuple[str, Level]) -> Law | Dependent:
    """A statistic's law in a cell. One of SciPy's takes longer to make than a block of quick fits."""
    fixed = scalars(dict(cell))
    return law_of(study, name, fixed, Scope(study.formulas, fixed))


@lru_cache(maxsize=64)
def _parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and value != value


def _length(value: Any) -> int | None:
    sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    return len(value) if sequence else None


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with the shape {value.shape}"
    return (
        "None"
        if value is None
        else f"a {type(value).__name__}" + (f" of {n}" if (n := _length(value)) else "")
    )


def _flat(called: Called) -> Array:
    return np.hstack([*called.values, []])


def _message(error: BaseException) -> str:
    """One printable line, without the addresses that would differ from run to run."""
    text = re.sub(r"0x[0-9a-f]{6,}", "0x...", " ".join(f"{type(error).__name__}: {error}".split())).rstrip(
        ":"
    )
    text = "".join(char if char.isprintable() else "?" for char in text[: _LONGEST_MESSAGE + 1])
    return text if len(text) <= _LONGEST_MESSAGE else text[: _LONGEST_MESSAGE - 3] + "..."


def _traceback(error: BaseException) -> str:
    own = error.__traceback__
    return "".join(traceback.format_exception(type(error), error, own and own.tb_next)).rstrip()


@contextmanager
def _recorded_warnings() -> Iterator[Callable[[], str]]:
    """A function that gives the first few distinct warnings so far, a line each. The user's own filters come first."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", append=True)
        yield lambda: "\n".join(list(dict.fromkeys(_message(x.message) for x in caught[:100]))[:3])  # type: ignore[arg-type]


def _checksums(random: list[Any], constants: list[Any]) -> Array:
    """A whole number from 1 to 2**52 for each replicate's arguments.

    The last 16 bits of each number are rounded away, since another processor may draw those differently.
    """

    def rounded(values: Array) -> np.ndarray:
        return (np.ascontiguousarray(values + 0.0).view(np.uint64) + np.uint64(1 << 15)) >> np.uint64(16)

    fixed = sha256()
    for value in map(unpacked, parts(constants)):
        # Any other object, such as a distribution, is covered by the numbers behind it and by the fit's recipe.
        if isinstance(value, str):
            fixed.update(value.encode())
        elif (
            isinstance(value, np.ndarray | np.generic | float | int)
            and np.asarray(value).dtype.kind in "fiub"
        ):
            fixed.update(rounded(np.asarray(value, float)).tobytes())
    bits = rounded(np.atleast_2d(components(tuple(parts(random)))))
    bits += np.arange(bits.shape[1], dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    total = bits.sum(axis=1) + np.frombuffer(fixed.digest(), "<u8")[0]
    return (total >> np.uint64(12)).astype(float) + 1
