"""Singh, Singh, Singh and Upadhyay: Bayes estimators whose prior has its mode at the guess."""

from shrinkcube.papers.bayes.evidence import EVIDENCE, FIGURES
from shrinkcube.papers.bayes.tables import TABLES
from shrinkcube.papers.contents import Contents

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    figures=FIGURES,
    account="The estimators are sound, but most of the simulated values lie outside what the stated "
    "experiment gives, and we found no reading of it that reproduces them. Table 1 scatters as an "
    "experiment of about ten samples would; Table 2 does not fit even that. The columns for two failures "
    "in Table 1 estimate a ratio that is infinite.",
    advice="For the failure rate, worth using with few failures, where the MLE is erratic, unless the "
    "prior is very weak or the guess is twice the truth. For reliability, worth using when the guess is "
    "right or up to half too low. A guess of twice the true reliability usually loses, and so does a "
    "strong prior at a third of it.",
)
