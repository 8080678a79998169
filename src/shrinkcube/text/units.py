"""The units of time and of usage that may follow a number, as people spell them."""

_SPELLINGS = {
    "ms": (0.001, "ms"),
    "seconds": (1, "s sec secs second seconds"),
    "minutes": (60, "min mins minute minutes"),
    "hours": (3600, "h hr hrs hour hours stunden heures horas"),
    "days": (86_400, "day days"),
    "weeks": (604_800, "week weeks"),
    "months": (2_629_800, "month months"),
    "years": (31_557_600, "yr yrs year years"),
}
SECONDS_IN = {word: (seconds, unit) for unit, (seconds, text) in _SPELLINGS.items() for word in text.split()}
"""For each spelling of a unit of time, its length and its usual name. A year has 365.25 days."""
_USAGE = "cycle cycles kilocycles kilohours megacycles kcycles km kilometers kilometres mile miles revolutions revs"
UNITS = frozenset(SECONDS_IN) | frozenset(_USAGE.split())
