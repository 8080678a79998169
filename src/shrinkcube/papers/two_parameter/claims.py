"""What Qabaha concludes in words, for a right guess, as in the table."""

from functools import partial

from shrinkcube.papers.claims import Claim, Inequality
from shrinkcube.papers.comparisons import beats, trend, wins
from shrinkcube.papers.ranges import GRID, Range
from shrinkcube.papers.two_parameter.experiment import STUDY

_TABLE = Range("the cells of the table", only=[{"k": 0.2, "b": 20}, {"k": 0.5, "b": 50}])

_claim = partial(
    Claim,
    source="Conclusions",
    study=STUDY,
    within={"guess_ratio": 1},
    tolerance=1e-5,  # these estimators' exact risks are held to fewer digits than the others'
    ranges=(_TABLE, GRID),
    note="The estimators' names are our reading, from the table: our copy loses the accents that tell them apart.",
)

_NAMES = {
    "thompson": "Thompson's",
    "mehta_srinivasan": "Mehta and Srinivasan's",
    "lemmer": "Lemmer's",
    "pandey": "Pandey's",
}

CLAIMS = [
    *(
        _claim(
            f"thompson_beats_{rival}",
            statement=f"Thompson's estimator always has a smaller MSE than {_NAMES[rival]}.",
            reads=("thompson.rel_mse", f"{rival}.rel_mse"),
            test=beats,
        )
        for rival in ("mehta_srinivasan", "pandey", "lemmer")
    ),
    *(
        _claim(
            f"{name}_beats_mvue",
            statement=f"{_NAMES[name]} estimator has a smaller MSE than the MVUE.",
            reads=(f"{name}.efficiency",),
            test=wins,
        )
        for name in ("thompson", "mehta_srinivasan", "lemmer")
    ),
    _claim(
        "pandey_loses_to_mvue",
        statement="Pandey's estimator always has a larger MSE than the MVUE.",
        reads=("pandey.efficiency",),
        test=lambda efficiency: Inequality(1.0, efficiency, "the efficiency is {low}", strict=True),
    ),
    *(
        _claim(
            f"{name}_gains_most_with_few_failures",
            statement=f"{_NAMES[name]} estimator gains most when r is small: its efficiency falls as r "
            "grows.",
            reads=(f"{name}.efficiency",),
            test=partial(trend, factor="r", rises=False),
            whole=("r",),
        )
        for name in ("thompson", "mehta_srinivasan")
    ),
]
