"""The paper's tables and figures, and our account of where the print departs."""

from shrinkcube.papers.bayes.evidence import EVIDENCE, FIGURES
from shrinkcube.papers.bayes.tables import TABLES
from shrinkcube.papers.contents import Contents

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    figures=FIGURES,
    account="The estimators are sound, but most of the simulated values lie outside what the stated "
    "experiment gives. Much of Table 2 matches a guessed reliability of 0.10 where the paper states 0.18, "
    "though its block R/R₀ = 0.5 fits no guess. Table 1 scatters as an experiment of about ten samples "
    "would, and its columns for two failures estimate a ratio that is infinite. Some rows of both tables "
    "break an identity that holds in every sample; a single misprint can do that.",
    advice="The constants c and β₀ set how firmly the prior holds to the guess.",
)
