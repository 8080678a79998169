"""Singh, Saxena, Khoshnevisan, Singh and Smarandache (2002): the Weibull shape, shrunk to an interval."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.weibull.claims import CLAIMS
from shrinkcube.papers.weibull.figures import figure_3_1
from shrinkcube.papers.weibull.tables import table_3_1, table_5_1

CONTENTS = Contents(
    tables={"Table 3.1": table_3_1, "Table 5.1": table_5_1},
    figures={"Figure 3.1": figure_3_1},
    evidence={},
    claims=CLAIMS,
    account="The formulas behind both tables are right. Where the print departs from them, it is matched "
    "by gamma integrals done with six-point Gauss rules, which err most at large m; a few ranges and "
    "weights repeat those of another block. The slip is our inference from matching digits.",
    advice="Worth using when few failures were seen and q times the midpoint of your interval is near the "
    "true shape; an interval centred on the truth wants q near 1. With p = −1 the gain is small but holds "
    "for any guess below twice the truth. The clipped estimator gains most when a short interval holds the "
    "truth, and loses heavily when the interval is far from it.",
)
