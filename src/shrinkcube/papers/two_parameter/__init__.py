"""Qabaha (2013): four shrinkage estimators of reliability for the two-parameter exponential. Start with `tables`."""

TITLE = "Shrinkage estimators for reliability function"
CITATION = "Qabaha (2013), An-Najah University Journal for Research (Natural Sciences) 27"
