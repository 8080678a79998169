"""Short ways for a test to define a study or an estimator of its own."""

from shrinkcube import Factor, Study, estimator, risk_grid


def risk(function, study="bayes_rate", declared=None, **levels):
    found = risk_grid(study, estimator(study, **(declared or {}))(function), **levels)
    return {name: found[name].item() for name in found.data_vars}


def new_study(law, usual, truth=lambda: 1.0, **options):
    study = Study("own", factors=[Factor("r", 4)], law=law, truth=truth, baseline="usual", **options)
    usual.__name__ = "usual"
    estimator(study)(usual)
    return study
