"""The pretest paper: exponential mean life, after a test for a guarantee time."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.pretest.tables import TABLES

CONTENTS = Contents(
    tables=TABLES,
    account="The formulas are right. Where the print departs from them, nearly all of it is matched by a "
    "critical value looked up with its two degrees of freedom swapped, which makes the test stricter than "
    "its label. The slip is our inference from matching digits. The tables show an oracle, whose weight "
    "uses the unknown truth.",
    advice="The large gains of the tables belong to the oracle and cannot be had from data. The plug-in "
    "estimator, which can, about halves the MSE when the guess is within 10 % of the truth, and loses when "
    "the guess is twice the truth or more.",
)
