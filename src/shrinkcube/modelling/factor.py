"""A factor: one axis of a cube, with its default levels and the values it may take."""

import keyword
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import items, numeric_levels, scheme_levels

Level = float | int | str
Levels = dict[str, tuple[Level, ...]]
TARGET = "target"

_INTERVAL = re.compile(r"\s*([\[(])([^,]+),([^,]+)([\])])\s*")


def check_name(kind: str, name: Any) -> str:
    """Refuse a name that is no plain identifier, since names become folders, dimensions and arguments."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII):
        raise UsageError(
            f"{name!r} cannot name {kind}: use up to 60 ASCII letters, digits and _, starting with a letter"
        )
    if keyword.iskeyword(name):
        raise UsageError(f"{name!r} cannot name {kind}: it is a Python keyword")
    return name


class Factor:
    r"""A quantity that a grid varies, such as a sample size or a tuning constant.

    The values that it takes are its *levels*. It becomes a dimension of every variable that depends on it.

    Parameters
    ----------
    name : str
        The name by which functions take it as an argument: up to 60 ASCII letters, digits and underscores,
        starting with a letter.
    levels : number, str, sequence or dict
        Its default levels, written as in a config: ``4``, ``[4, 6, 8]``, ``"0.5(0.1)4"`` for 0.5 to 4 in steps of
        0.1, or ``{"from": 0.1, "to": 10, "num": 41, "log": True}``. They are sorted, and none may repeat.
    domain : str or list of str, default "(-inf, inf)"
        The values that it may take: an interval such as ``"(0, 1]"``, a list of words, or ``"scheme"``. With
        ``"scheme"``, each level is a removal scheme of progressive censoring, such as ``[0, 0, 0, 5]`` or
        ``"0*3 5"``, and functions receive it as an array.
    doc : str, optional
        A few words on what it means, for listings and labels. By default there are none.
    integer : bool, default False
        Whether its levels must be whole numbers.

    Raises
    ------
    UsageError
        If the name or the domain is malformed, or a level is repeated or outside the domain.

    Examples
    --------
    >>> from shrinkcube import Factor, estimator, risk_grid
    >>> extra = Factor("extra", "-2(1)0", "[-2, 2]", "added to the failures", integer=True)
    >>> @estimator("bayes_rate", factors=[extra])
    ... def adjusted(r, s, extra):
    ...     return (r + extra) / s
    >>> risk = risk_grid("bayes_rate", adjusted, r=5)
    >>> risk.extra.values.tolist()
    [-2, -1, 0]

    Of the estimates :math:`(r + \text{extra})/s` of a failure rate, :math:`(r - 2)/s` has the least risk:

    >>> risk.rel_mse.idxmin("extra").item() == -2
    True
    """

    def __init__(
        self,
        name: str,
        levels: Any,
        domain: str | list[str] | tuple[str, ...] = "(-inf, inf)",
        doc: str = "",
        *,
        integer: bool = False,
    ) -> None:
        self.name = check_name("a factor", name)
        self.doc = doc
        self.integer = integer
        self.choices = () if isinstance(domain, str) else tuple(domain)
        self.domain = domain if isinstance(domain, str) else " or ".join(self.choices)
        self.is_scheme = self.domain == "scheme" and not self.choices
        self.is_text = self.is_scheme or bool(self.choices)
        if not self.is_text:
            try:
                left, low, high, right = _INTERVAL.fullmatch(self.domain).groups()  # type: ignore[union-attr]
                self.low, self.high = float(low), float(high)
            except (AttributeError, ValueError):
                raise UsageError(f"factor {name}: write its domain like '[0, 1]' or '(0, inf)'") from None
            self._closed = (left == "[", right == "]")
        try:
            self.levels = self.parse(levels)
        except UsageError as error:
            raise UsageError(f"factor {name}: {error}") from None

    def __repr__(self) -> str:
        return f"Factor({self.name!r}, {self.levels!r}, {self.domain!r}, integer={self.integer})"

    def allows(self, value: float) -> bool:
        above = value >= self.low if self._closed[0] else value > self.low
        below = value <= self.high if self._closed[1] else value < self.high
        return above and below

    def parse(self, spec: Any) -> tuple[Level, ...]:
        """The levels that `spec` names, checked and sorted."""
        read = scheme_levels if self.is_scheme else self._words if self.choices else self._numbers
        levels: list[Any] = read(spec)
        if not levels:
            raise UsageError("no levels are given; give at least one, or leave the factor out")
        level, count = Counter(levels).most_common(1)[0]
        if count > 1:
            raise UsageError(f"the level {level} is repeated; give each level once")
        return tuple(sorted(levels))

    def _words(self, spec: Any) -> list[str]:
        words = [str(item) for item in items(spec)]
        for word in words:
            if word not in self.choices:
                raise UsageError(unknown_name("level", word, self.choices))
        return words

    def _numbers(self, spec: Any) -> list[float] | list[int]:
        values = numeric_levels(spec)
        for value in values:
            if self.integer and (value != int(value) or abs(value) > 2**53):
                raise UsageError(f"{value:.15g} is not a whole number, which {self.name} must be")
            if not self.allows(value):
                raise UsageError(f"{value:.15g} is outside the domain of {self.name}; use {self.domain}")
        return [int(value) for value in values] if self.integer else values


class Targets(Factor):
    """The factor `target`. Its levels keep the order in which the study names them, as its functions' entries do."""

    def __init__(self, names: Sequence[str]) -> None:
        if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
            raise UsageError(f'targets is a list of names, such as ["shape", "scale"], not {names!r}')
        super().__init__(TARGET, list(names), list(names), "the quantity that is estimated")

    def parse(self, spec: Any) -> tuple[Level, ...]:
        return tuple(sorted(super().parse(spec), key=self.choices.index))
