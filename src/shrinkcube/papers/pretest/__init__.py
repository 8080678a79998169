"""The pretest paper: exponential mean life, after a test for a guarantee time. Start with `tables`."""

TITLE = "A preliminary test shrinkage estimator of exponential mean life (our description)"
CITATION = (
    "Journal of the Indian Society of Agricultural Statistics; our copy shows no title, authors or year"
)
