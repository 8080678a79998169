"""The paper's tables and figures, and our account of where the print departs."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.weibull.figures import FIGURES
from shrinkcube.papers.weibull.tables import TABLES

CONTENTS = Contents(
    tables=TABLES,
    figures=FIGURES,
    account="The formulas behind both tables are right. Where the print departs from them, it is matched "
    "by gamma integrals done with six-point Gauss rules, which err most at large m; a few ranges and "
    "weights repeat those of another block. The slip is our inference from matching digits. The paper borrows its "
    "degrees of freedom h from a rounded table. That is no slip, so a number that is right for the borrowed h counts "
    "as confirmed, with a mark.",
    advice="The shrunken estimator is best where q times the midpoint of your interval is the true shape, so "
    "an interval centred on the truth wants q = 1.",
)
