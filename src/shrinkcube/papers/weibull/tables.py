"""Tables 3.1 and 5.1, with a verdict on each number."""

import math
from collections.abc import Callable
from contextlib import suppress

from shrinkcube.audit.printed import CellLevels, Printed
from shrinkcube.audit.verdicts import Number, Rule, first_verdict, gives_digits, to_three_decimals
from shrinkcube.papers.contents import REPLAYED, Exhibit
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.papers.layout import Slot, TableTemplate, slot
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.weibull.replay import ACCURATE, SIX_POINT, Arithmetic
from shrinkcube.render.tables import Cell, Panel, Row

STUDY = "weibull_shape"
N = 20
_RANGES = [f"{kind}_range_{end}" for kind in ("mse", "bias", "best") for end in ("low", "high")]

_BORROWED_H = "the Weibull paper's borrowed h"
_EXACT_H = (
    "The correct values use the exact degrees of freedom h. The paper borrowed its h from a rounded table."
)
_METHOD = (
    "Replay: the printed h, with the gamma function by a 6-point Gauss–Laguerre rule{}, "
    "with constants to ten decimals. That the authors computed so is our inference from the matching digits."
)


def intervals(table: PrintedTable) -> list[tuple[float, float]]:
    """The guessed intervals that a table has rows for."""
    return sorted({(row.at["delta1"], row.at["delta2"]) for row in table.numbers if "delta1" in row.at})


class _Judge:
    """Gives the numbers of one table their correct and replayed values and their verdicts."""

    def __init__(self, cubes: Cubes, name: str, estimator: str, formulas: Callable, slip: str) -> None:
        self.printed = PrintedTable("weibull", name)
        self.cubes, self.formulas, self.slip = cubes, formulas, slip
        self.grid = {"n": [N]} | {f: self.printed.levels(f) for f in ("m", "p", "q", "delta1", "delta2")}
        self.correct: dict[str, Callable[[CellLevels], float]] = {}
        self.read("efficiency_pct", f"{estimator}.efficiency", lambda value: 100 * value)
        self.read_if_there("w", "shrunken.w")
        self.read_if_there("h", "unbiased.h")
        self.intervals = intervals(self.printed)

    def read(self, quantity: str, variable: str, convention: Callable[[float], float] = float) -> None:
        lookup = self.cubes.lookup(STUDY, variable, **self.grid)
        self.correct[quantity] = lambda at: convention(lookup({"n": N, **at}))

    def read_if_there(
        self, quantity: str, variable: str, convention: Callable[[float], float] = float
    ) -> None:
        """Like `read`, for the rows around the table's body, whose estimators the run may lack."""
        with suppress(LeftOut):
            self.read(quantity, variable, convention)

    def number(self, quantity: str, **at: float) -> Number:
        h = self.printed("h", p=at["p"], m=at["m"])
        replayed = h.value if quantity == "h" else self.formulas(SIX_POINT, h.value, at)[quantity]
        spec = ".2f" if quantity in ("efficiency_pct", *_RANGES) else ".4f"
        if quantity not in self.correct:
            return Number(
                Printed(quantity, at, ""), math.nan, spec, "", "The run lacks its estimator.", replayed
            )
        correct = self.correct[quantity](at)
        if quantity == "h":
            return _borrowed_h(h, correct)
        if not self.printed.has(quantity, **at):
            return Number(Printed(quantity, at, ""), correct, spec, "", "Cut off in our copy.", replayed)
        printed = self.printed(quantity, **at)
        given_h = self.formulas(ACCURATE, h.value, at)[quantity]
        if printed.agrees(given_h) and not printed.agrees(correct):
            note = f"The borrowed h = {h.text} gives {given_h:#.7g}; the exact h gives {correct:#.7g}."
            return Number(printed, correct, spec, "confirmed", note, replayed, only_at=_BORROWED_H)
        rules = [
            (printed.agrees(correct), "confirmed", ""),
            (printed.agrees(replayed), "replayed", self.slip),
            *self._copying_errors(printed),
        ]
        return Number(printed, correct, spec, *first_verdict(rules, "The replay misses it too."), replayed)

    def _copying_errors(self, printed: Printed) -> list[Rule]:
        quantity, at = printed.quantity, printed.at

        def text(name: str, p: float) -> str:
            levels = {**at, "p": p}
            return self.printed(name, **levels).text if self.printed.has(name, **levels) else ""

        if quantity == "w" and abs(at["p"]) == 2:
            return [(printed.text == text("w", at["p"] / 2), "misprint", "Repeats the table's first half.")]
        if quantity.startswith("bias_range") and at["p"] != -1:
            return [(printed.text == text(quantity, -1), "misprint", "Repeats the range of p = −1.")]
        if quantity.startswith("best_range") and at["p"] != -1:
            # The bias range of p = −1 holds the whole MSE range, so their intersection is the MSE range.
            same = printed.text == text(quantity.replace("best", "mse"), at["p"])
            return [(same, "misprint", "Follows from the bias range repeated from p = −1.")]
        return []

    def row(self, quantity: str, columns: list[CellLevels], span: int = 1) -> list[Slot]:
        return [slot(self.number(quantity, **at), span=span) for at in columns]

    def header(self, columns: list[CellLevels], span: int) -> list[Row]:
        return [
            [Cell("m", 4), *(Cell(f"{at['m']:g}", span) for at in columns)],
            [Cell("h", 4), *self.row("h", columns, span)],
            [Cell("w(p)", 4), *self.row("w", columns, span)],
        ]

    def range(self, kind: str, span: int = 1, **at: float) -> Slot:
        ends = (self.number(f"{kind}_range_{end}", **at) for end in ("low", "high"))
        return slot(*ends, template="({}, {})", span=span)


def _borrowed_h(printed: Printed, correct: float) -> Number:
    """Each printed h is 2n over n Var(b̂/b), which the authors took from a table of three decimals."""
    variance = 2 * N / correct
    rules = [(printed.agrees(correct), "confirmed", "")] + [
        (
            gives_digits(printed, 2 * N / short),
            "replayed",
            f"Borrowed, and no slip: h is 2n/{short:.3f}, where {variance:.5f} is {how} to three decimals.",
        )
        for how, short in to_three_decimals(variance).items()
    ]
    verdict = first_verdict(rules, f"Borrowed, and not 2n over {variance:.5f} to three decimals.")
    return Number(printed, correct, ".4f", *verdict, printed.value)


def _stub(q: float, delta1: float, delta2: float) -> list[str]:
    return [f"{q:.2f}", f"{delta1:.1f}", f"{delta2:.1f}", f"{(delta1 + delta2) / 2:.2f}"]


def _judge_3_1(cubes: Cubes) -> _Judge:
    slip = "Gamma function by a 6-point Gauss–Laguerre rule."
    judge = _Judge(cubes, "table_3_1", "shrunken", Arithmetic.shrunken, slip)
    judge.read("abs_bias", "shrunken.rel_bias", abs)
    judge.read_if_there("mmse_abs_bias", "mmse.rel_bias", abs)
    for name in _RANGES:
        judge.read(name, f"shrunken.{name}")
    return judge


def table_3_1(cubes: Cubes) -> TableTemplate:
    judge = _judge_3_1(cubes)
    return TableTemplate(
        "Percent relative efficiency (PRE) of the shrunken estimator (2.5) over the MMSE estimator, "
        f"and its absolute relative bias (ARB), at n = {N}",
        [_panel_3_1(judge, p) for p in judge.printed.levels("p")],
        [
            "Range of Δ: under PRE, where the MSE is below that of the MMSE estimator (3.1); under ARB, "
            "where the bias is (3.2). Best range: where both are.",
            _EXACT_H,
        ],
        _METHOD.format(""),
    )


def _panel_3_1(judge: _Judge, p: float) -> Panel:
    sizes = judge.printed.levels("m")
    columns: list[CellLevels] = [{"p": p, "m": m} for m in sizes]
    rows: list[Row] = []
    breaks = []
    for q in judge.printed.levels("q"):
        for delta1, delta2 in judge.intervals:
            cells = [
                slot(judge.number(quantity, p=p, q=q, m=m, delta1=delta1, delta2=delta2))
                for m in sizes
                for quantity in ("efficiency_pct", "abs_bias")
            ]
            rows.append([*_stub(q, delta1, delta2), *cells])
        ranges = [judge.range(kind, p=p, q=q, m=m) for m in sizes for kind in ("mse", "bias")]
        rows.append([f"{q:.2f}", Cell("Range of Δ", 3), *ranges])
        rows.append(
            [f"{q:.2f}", Cell("Best range", 3), *(judge.range("best", 2, p=p, q=q, m=m) for m in sizes)]
        )
        breaks.append(len(rows))
    rows.append([Cell("ARB of MMSE", 4), *judge.row("mmse_abs_bias", columns, 2)])
    header = [*judge.header(columns, 2), ["q", "Δ₁", "Δ₂", "Δ", *["PRE", "ARB"] * len(sizes)]]
    return Panel(header, rows, f"p = {p:g}", breaks)


def _judge_5_1(cubes: Cubes) -> _Judge:
    slip = "Gamma function and incomplete gamma integral by 6-point Gauss rules."
    return _Judge(cubes, "table_5_1", "clipped", Arithmetic.clipped, slip)


def table_5_1(cubes: Cubes) -> TableTemplate:
    judge = _judge_5_1(cubes)
    return TableTemplate(
        "Percent relative efficiency (PRE) of the clipped estimator (4.1) over the MMSE estimator, at n = "
        f"{N}",
        [_panel_5_1(judge, (-1, 1)), _panel_5_1(judge, (-2, 2))],
        [_EXACT_H],
        _METHOD.format(" and the incomplete gamma integral by a 6-point Gauss–Legendre rule"),
    )


def _panel_5_1(judge: _Judge, powers: tuple[float, float]) -> Panel:
    sizes = judge.printed.levels("m")
    columns: list[CellLevels] = [{"p": p, "m": m} for p in powers for m in sizes]
    rows: list[Row] = [
        [
            *_stub(q, d1, d2),
            *judge.row("efficiency_pct", [{**at, "q": q, "delta1": d1, "delta2": d2} for at in columns]),
        ]
        for q in judge.printed.levels("q")
        for d1, d2 in judge.intervals
    ]
    header: list[Row] = [
        [Cell("p", 4), *(Cell(f"{p:g}", len(sizes)) for p in powers)],
        *judge.header(columns, 1),
        ["q", "Δ₁", "Δ₂", "Δ", *["PRE"] * len(columns)],
    ]
    return Panel(header, rows, breaks=range(len(judge.intervals), len(rows), len(judge.intervals)))


TABLES = {
    "Table 3.1": Exhibit(table_3_1, _judge_3_1, REPLAYED),
    "Table 5.1": Exhibit(table_5_1, _judge_5_1, REPLAYED),
}
