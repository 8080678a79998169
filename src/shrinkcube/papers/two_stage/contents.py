"""The paper's tables and figures, and our account of where the print departs."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.two_stage.figures import FIGURES
from shrinkcube.papers.two_stage.tables import EVIDENCE, TABLES

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    figures=FIGURES,
    account="The paper prints figures and no tables. The savings that it quotes hold at λ = 0.1, a value that "
    "we chose. Its risk formulas (3.13)–(3.24) drop the pooling weights and have wrong signs and factorials, "
    "so we derive the risk from the estimator's definition. Neither that nor the printed formula gives the "
    "greatest efficiency that it quotes. The estimator does not win for every guess, but in the paper's own "
    "figures the losses are slight.",
    advice="When the first stage agrees with the guess, the second stage is saved too.",
)
