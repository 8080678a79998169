"""The language in which a study is written: `Study`, `Factor`, `estimator`, `measure` and plug-ins.

Start with `study`. `binding` joins a study with its estimators and checks that they fit.
"""
