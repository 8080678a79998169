"""The words by which files name their columns and the states of their units."""

import re
import unicodedata

from shrinkcube.text.units import UNITS


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


# What a cell may say.

FAILED = _set(
    "f fail fails failed failure failures dead died death event broke broken exact observed uncensored "
    "not_censored complete_failure ausfall ausgefallen defaillant defaillance falla fallo"
)
SURVIVED = _set(
    "s c + susp suspend suspended suspension suspensions cens censor censored right_censored r_censored rc survived "
    "survivor survival surviving running still_running working operating ok alive unfailed not_failed "
    "no_fail no_failure pass passed removed withdrawn runout run_out right in_service still_in_service "
    "still_working start end end_of_test scheduled preventive preventative planned "
    "zensiert intakt censure suspendu censurado"
)
FOUND_FAILED = _set("left left_censored leftcensored l_censored lcensored lcens lc")
"""The states which mean that the unit had failed by the time given."""
FAILED_BETWEEN = _set("interval interval_censored intervalcensored ic")
HINTS_AT_SURVIVAL = re.compile(
    r"\b(suspen|censor|surviv|unfailed|run ?out|still |running|in service|scheduled|prevent|planned|upgrade|"
    r"retired|sold\b|(not|no|never) (yet )?(fail|fault|defect)|(test|study) (end|stop)|end of (test|study))",
    re.I,
)
TRUE = _set("true t yes y wahr vrai ja oui")
FALSE = _set("false f no n falsch faux nein non")
CODES = {"0", "1", "2", "-1"} | TRUE | FALSE
LETTERED = ({"f", "s"}, {"f", "c"})
STATE_WORDS = FAILED | SURVIVED | FOUND_FAILED | FAILED_BETWEEN
MISSING = _set("na n/a <na> nan nat null none inf +inf -inf infinity ∞ * - -- . ?") | {""}

# What a heading may say.

LIFE = _set("life lives lifetime lifetimes ttf tbf duration survival survtime futime lebensdauer dauer")
_TIME = LIFE | _set(
    "time times age runtime uptime mileage odometer period zeit ausfallzeit temps duree tiempo tempo"
)
NOT_LIFE = _set(
    "trun trunc truncation repair repairs downtime down outage labour labor lead delay wait waiting warranty "
    "rated design expected target planned nominal mttr per shift setup storage"
)
"""The words that, beside a word for time, name a time that is not a life."""
NEVER_LIFE = _set("id serial sn index row cost costs price usd eur gbp count freq frequency qty quantity")
PLAIN_TIME = (_TIME | UNITS) | _set(
    "t to of in on at or until since from before between the total elapsed end state event observed test service "
    "operating operation operational running run working use usage flight power install installation new "
    "censoring censored suspension suspended cumulative million millions thousand thousands k"
)
"""A heading of only these words names a life, and nothing else."""
CALENDAR = _set("date year yr datum jahr")
CUMULATIVE = _set("cumulative cumulated cum accumulated")
SHARE = _set("percent percentage pct fraction proportion share")
FAILURES = _set(
    "failed fail fails failure failures failing deaths died dead returns returned defects cracked"
)
SURVIVORS = _set(
    "cens censor censored censoring censorship cnsr suspended suspension suspensions survived survivors "
    "surviving unfailed uncracked withdrawn withdrawals runouts zensiert"
)
SURVIVORS_ALONE = _set("s susp running working alive removed removals passed ok")
"""The words that name survivors only as a whole heading."""
AT_RISK = re.compile(r"\b(at|n) risk|in (service|operation)|entering|exposed")
INSPECTED = _set("inspected tested examined total")
LATE_ENTRY = _set("entry enter tstart trun trunc truncation truncated truntime trunctime")
ELAPSED = _set("duration follow followup futime since after")
FITTED = _set("install installed installation fitted fitting mounted commissioned commissioning einbau")
METER = _set("meter odometer reading counter")
BOUND = _set("lower left inspected inspection low lo l")
START = FITTED | BOUND | _set("start started begin from entry tstart in on")
END = _set("end ended stop stopped tstop exit right upper high hi r u to removal removed out off ausbau")
LAST_SEEN = _set("last seen as current today")
SYSTEM = _set(
    "id serial sn unit item specimen system engine machine vehicle asset equipment device pump motor truck "
    "car bus aircraft plane locomotive station computer turbine compressor ship subject patient"
)

_EVENT = _set("event events failed fail failure failures status dead died death fustat")
_STATE = _EVENT | SURVIVORS | _set("state outcome result indicator tag condition zustand etat estado")
_MODE = _set("mode modes cause causes reason mechanism fault defect ursache")
_FILLER = _set("is has indicator flag code observed unit")
_WEAK_EDGES = _set("in on from to out off l r u low lo high hi")
_EDGE_FILLER = METER | _set("at last of bound limit endpoint interval date")
_COUNT = _set("count counts freq frequency frequencies qty quantity anzahl nrep nreps multiplicity")
_MAYBE_COUNT = _set("n num number units items weight weights wt")
_NOT_UNITS = _set(
    "order ordered spare spares stock inspection inspections repair repairs start starts visit visits"
)
PLAIN_COUNT = _COUNT | _MAYBE_COUNT | FAILURES | _set("no of in state group unit case cases observed")
NAMING = _set("index row rank order name date stamp timestamp")
_LABEL = SYSTEM | NAMING | _set("obs no nr sample")
_GROUP = _set(
    "group subset design supplier vendor manufacturer maker brand model product type version variant lot "
    "batch plant site location line region base material alloy treatment trt rx arm sex operator customer "
    "temperature temp celsius kelvin fahrenheit voltage volts volt kv stress load pressure mpa psi ksi "
    "humidity rh speed rpm hz current torque strain dose level side position shift gruppe"
)
_MEASUREMENT = _set(
    "wear degradation crack drift increase decrease drop loss resistance thickness depth vibration "
    "capacity luminosity measurement"
)
_REMARK = _set("note notes comment comments remark remarks description cost costs price usd eur gbp")


def words(name: str) -> list[str]:
    """The lower-case words of a heading, without accents: `FailureTime_h` has three."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[LU]$)", " ", plain).casefold())


def role(name: str) -> str | None:
    """The role that a heading suggests for its column.

    One of time, start, end, state, mode, count, maybe count, label, group, measurement and remark.
    """
    ordered = words(name)
    found = set(ordered)
    counted = found & {"number", "no", "num"} and found & {"state", "group", "units", "items"}
    if (found & _COUNT or counted or (name.startswith("#") and "state" in found)) and not found & _NOT_UNITS:
        return "group" if "hz" in found else "time" if found & {"cycle", "cycles"} else "count"
    timed = bool(found & _TIME or found & UNITS - {"s", "min", "second"} or ordered == ["t"])
    if found & {"stamp", "timestamp", "id"} or ("date" in found and not (timed and "to" in found)):
        return "group" if found & _GROUP and "id" in found else "label"
    # "In" and "to" mark an edge in "Hours in", but not in "Time in hours" or "Time to failure".
    edge = found - _WEAK_EDGES | {*ordered[-1:]}
    edge |= found & {"from", "to"} if ordered[:1] in (["from"], ["to"]) else set()
    since = found & {"since", "after"} or "from" in ordered[1:-1]
    if edge & START and not since and (timed or found <= START | _EDGE_FILLER):
        return "start"
    if edge & END and found <= END | _EDGE_FILLER:
        return "end"
    if timed and ordered[-1] not in ("status", "state", "flag", "indicator"):
        return "remark" if found & {"cost", "price"} else "time"
    if found & _MODE or (found & FAILURES and found & {"type", "description"}):
        return "mode"
    if found & _STATE or found in ({"f", "s"}, {"f", "or", "s"}, {"f", "c"}):
        return "state"
    if found and (found <= _MAYBE_COUNT or (ordered[0] in ("n", "num", "number") and found & _LABEL)):
        return "maybe count"
    others = {"remark": _REMARK, "measurement": _MEASUREMENT, "group": _GROUP, "label": _LABEL}
    return next((role for role, known in others.items() if found & known), None)


def one_means_failed(name: str) -> bool:
    """Whether 0/1 under this heading has one meaning everywhere."""
    found = set(words(re.sub(r"[(\[].*", "", name)))
    return bool(found & _EVENT) and found <= _EVENT | _FILLER


def yes_means_survived(name: str) -> bool:
    found = set(words(name)) - {"is", "right"}
    return len(found) == 1 and found <= {"censored", "suspended", "survived"}


def unit_of(name: str) -> str:
    """The unit of time that a heading names, or nothing."""
    bracketed = re.search(r"[(\[]\s*([^\W_][\w µ]{0,19}?)\s*[)\]]", name)
    if bracketed:
        return bracketed[1]
    ordered = words(name)
    if set(ordered) & {"million", "millions", "thousand", "thousands", "k"} or re.search(r"\d", name):
        return ""
    return next((word for word in ordered if word in UNITS - {"s"}), "")
