"""The five papers: what they print, how their authors seem to have computed it, and what is right.

Each paper is a subpackage. Its `CONTENTS` (see `contents.Contents`) lists its tables and figures, and the
`CLAIMS` of its `claims` module lists what it says in words.
"""

from collections.abc import Collection
from typing import NamedTuple


class Paper(NamedTuple):
    title: str
    citation: str
    studies: tuple[str, ...]


PAPERS = {
    "two_stage": Paper(
        "Pooling shrinkage estimator of reliability for exponential failure model "
        "using the sampling plan (n, C, T)",
        "Al-Hemyari and Jehel (2011), International Journal of Reliability and Applications 12(1), 61–77",
        ("two_stage",),
    ),
    "pretest": Paper(
        "A preliminary test shrinkage estimator of exponential mean life (our description)",
        "Journal of the Indian Society of Agricultural Statistics; our copy shows no title, authors or year",
        ("pretest",),
    ),
    "two_parameter": Paper(
        "Shrinkage estimators for reliability function",
        "Qabaha (2013), An-Najah University Journal for Research (Natural Sciences) 27",
        ("two_parameter",),
    ),
    "bayes": Paper(
        "Bayes estimators of exponential parameters from a censored sample using a guessed estimate",
        "G. P. Singh, S. K. Singh, U. Singh and S. K. Upadhyay; our copy shows no journal or year",
        ("bayes_rate", "bayes_reliability"),
    ),
    "weibull": Paper(
        "Estimation of Weibull shape parameter by shrinkage towards an interval "
        "under failure censored sampling",
        "Singh, Saxena, Khoshnevisan, Singh and Smarandache (2002), in Randomness and Optimal Estimation "
        "in Data Sampling, American Research Press, 5–25",
        ("weibull_shape",),
    ),
}


def papers_of(studies: Collection[str]) -> list[str]:
    """The papers that have at least one of these studies."""
    return [name for name, paper in PAPERS.items() if not set(paper.studies).isdisjoint(studies)]
