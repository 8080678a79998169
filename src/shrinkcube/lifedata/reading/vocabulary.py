"""The words by which files name their columns and the states of their units."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


FAILED = _set(
    "f fail fails failed failure failures dead died death event broke broken exact observed uncensored "
    "not_censored complete_failure ausfall ausgefallen defaillant defaillance falla fallo"
)
SURVIVED = _set(
    "s c + susp suspend suspended suspension suspensions cens censor censored right_censored rc survived "
    "survivor survival surviving running still_running working operating ok alive unfailed not_failed "
    "no_fail no_failure pass passed removed withdrawn runout run_out "
    "zensiert intakt censure suspendu censurado"
)
TRUE = _set("true t yes y wahr vrai ja oui")
FALSE = _set("false f no n falsch faux nein non")
MISSING = _set("na n/a nan null none inf infinity * - -- . ?") | {""}

UNITS = _set(
    "s sec secs second seconds ms min mins minute minutes h hr hrs hour hours day days week weeks month "
    "months yr yrs year years cycle cycles km mile miles revolutions revs stunden heures horas"
)
_TIME = _set(
    "time times life lives lifetime lifetimes ttf age duration runtime uptime futime survtime mileage "
    "zeit dauer lebensdauer ausfallzeit temps duree tiempo tempo"
)
_EVENT = _set("event events failed fail failure failures status dead died death fustat")
_CENSORING = _set("cens censor censored censoring censorship cnsr suspended suspension survived zensiert")
_STATE = _EVENT | _CENSORING | _set("state outcome result indicator tag condition zustand etat estado")
_FILLER = _set("is has indicator flag code observed unit")
_COUNT = _set("count counts freq frequency frequencies qty quantity anzahl")
_MAYBE_COUNT = _set("n num number units items weight weights wt")
_LABEL = _set("id index row obs serial no nr unit item sample specimen subset")
_START = _set("start tstart entry left lower inspected inspection")
_END = _set("end stop tstop exit right upper")


def words(name: str) -> list[str]:
    """The lower-case words of a heading, without accents: `FailureTime_h` has three."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", plain).casefold())


def role(name: str) -> str | None:
    """What a heading announces: time, start, end, state, count, maybe count or label."""
    said = words(name)
    found = set(said)
    counted = found & {"number", "no", "num"} and found & {"state", "group", "units", "items"}
    if found & _COUNT or counted or (name.startswith("#") and "state" in found):
        return "count"
    if found & {"date", "stamp", "timestamp", "id"}:
        return "label"
    timed = bool(found & _TIME or found & UNITS - {"s", "min", "second"} or said == ["t"])
    if found & _START and (timed or found <= _START | {"last"}):
        return "start"
    if timed and said[-1] not in ("status", "state", "flag", "indicator"):
        return "time"
    if found and found <= _END:
        return "end"
    if found & _STATE or found in ({"f", "s"}, {"f", "or", "s"}, {"f", "c"}):
        return "state"
    if found and found <= _MAYBE_COUNT:
        return "maybe count"
    return "label" if found & _LABEL else None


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
    said = words(name)
    if set(said) & {"million", "millions", "thousand", "thousands", "k"} or re.search(r"\d", name):
        return ""
    return next((word for word in said if word in UNITS - {"s"}), "")
