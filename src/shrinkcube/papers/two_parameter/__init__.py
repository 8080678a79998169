"""Qabaha (2013): four shrinkage estimators of reliability for the two-parameter exponential."""

from shrinkcube.papers.contents import Contents
from shrinkcube.papers.two_parameter.tables import EVIDENCE, TABLES

CONTENTS = Contents(
    tables=TABLES,
    evidence=EVIDENCE,
    account="The table cannot come from the stated experiment: with a right guess, Lemmer's ratio is k² in "
    "every sample, and the print shows other values. None of the other readings that we tried explains it. "
    "The conclusions mostly point the right way, but the gains are far smaller than printed.",
    advice="The paper tries only a guess that is exactly right. There Thompson's estimator about halves the "
    "MSE and Lemmer's gains 1/k², a gain that a wrong guess soon reverses. With the paper's constants, "
    "Pandey's and Mehta and Srinivasan's estimators hardly differ from the MVUE.",
)
