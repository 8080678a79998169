"""The best possible estimators: the minimax rule for a range, and the safe rule that keeps a least gain.

Start with `rules`. Both are Bayes rules of a least favourable prior (`prior`), for a problem with one statistic
and one unknown (`family`). A *position* is a value of the unknown on the solver's scale, and an *atom* is a
position to which the prior gives weight (`positions`). `continuation` extends a rule to every value of the
statistic. `life_tests` and `from_study` state the problems, and `risk.certificate` checks the solutions.
`field_rules` has the minimax rule for the plans in `field_plans`, whose statistic is a pair.
"""
