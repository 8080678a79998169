"""Al-Hemyari and Jehel (2011): reliability from a test in one or two stages."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.two_stage.figures import FIGURES
from shrinkcube.papers.two_stage.tables import EVIDENCE, TABLES

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    figures=FIGURES,
    account="The paper prints figures and no tables. The savings that it quotes hold. Its risk formulas "
    "(3.13)–(3.24) drop the pooling weights and have wrong signs and factorials, so we derive the risk from "
    "the estimator's definition; its greatest efficiency and its claim to be better for every guess do not "
    "follow from that.",
    advice="Worth using when very few failures are expected, the reliability is low and the guessed rate "
    "is close to the truth: then it gains greatly and often saves the second stage. A guess several times "
    "the true rate gains little, and usually does slightly worse than pooling both stages.",
)
