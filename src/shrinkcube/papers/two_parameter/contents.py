"""The paper's tables and figures, and our account of where the print departs."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.two_parameter.tables import EVIDENCE, TABLES

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    account="The table cannot come from the stated experiment: with a right guess, Lemmer's ratio is k² in "
    "every sample, and most other ratios break a bound too. None of the other readings that we tried explains "
    "it. Which column is which estimator is our reading of a garbled copy. The conclusions mostly point the "
    "right way, but the gains are far smaller than printed.",
    advice="The paper tries only a guess that is exactly right.",
)
