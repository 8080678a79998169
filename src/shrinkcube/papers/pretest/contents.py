"""The paper's tables and figures, and our account of where the print departs."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.pretest.tables import TABLES

CONTENTS = Contents(
    tables=TABLES,
    account="The formulas are right. Where the print departs from them, most of it is matched by a critical "
    "value looked up with its two degrees of freedom swapped, which makes the test stricter than its label, "
    "and by MSEs shortened to three decimals. Both are our inference from matching digits.",
    advice="The tables show an oracle, whose weight uses the unknown truth. Only the plug-in estimator can be "
    "had from data.",
)
