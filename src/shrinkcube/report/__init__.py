"""Each study's figures and winning ranges, and the report that gathers a whole run.

Start with `study_figures`, which draws one study. `page` writes report.html.
"""
