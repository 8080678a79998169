"""The best possible estimator of any problem with one statistic and one unknown."""
