"""The units that tables state, and whether they are the ones that the models take."""

import re
from enum import IntEnum

from uqgrid.tables._text import clean, words

WATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
# Energies and apparent powers, with the power that each equals over an hour or at power factor 1.
NEARLY_WATTS = {f"{unit}h": unit for unit in WATTS} | {"kva": "kw", "mva": "mw"}
NOT_WATTS = {"a", "ka", "amp", "amps", "ampere", "amperes", "var", "kvar", "mvar", "pu", "percent"}
NOT_WATTS |= {"va", "gva"}
_KNOTS = ("kn", "kt", "kts", "knot", "knots")
# In m/s.
SPEEDS = {"mps": 1.0, "dmps": 0.1, "cmps": 0.01, "kmh": 1 / 3.6, "mph": 0.44704, "fps": 0.3048}
SPEEDS |= dict.fromkeys(_KNOTS, 1852 / 3600)
NOT_SPEEDS = {"bft", "beaufort"}
PERIODS = {
    "hour": {"h", "hr", "hour", "hourly", "per hrs", "per hours"},
    "year": {"a", "y", "yr", "year", "yearly", "annual", "annum", "per yrs", "per years"},
    "day": {"d", "daily", "per day", "per days"},
    "week": {"weekly", "per w", "per wk", "per wks", "per week", "per weeks"},
    "month": {"monthly", "per mo", "per mon", "per mth", "per month", "per months"},
    "quarter": {"quarterly", "per qtr", "per quarter"},
    "decade": {"per decade"},
    "minute": {"per min", "per minute"},
    "second": {"per s", "per sec", "per second"},
}

_KNOWN = WATTS.keys() | NEARLY_WATTS.keys() | NOT_WATTS | SPEEDS.keys() | NOT_SPEEDS
# Units that are words or initials too.
_WEAK = {"ka", "va", "gva", "amp", "var", "bft", "beaufort"}
_WIND = re.compile(r"wind|speed|gust|veloc|(?<![a-z])(?:v|ws|wspd|spd|vel)(?![a-z])", re.IGNORECASE)
_NOT_KM = {"m", "metre", "metres", "meter", "meters", "mi", "mile", "miles", "ft", "feet", "kft"}
_NOT_RATES = {"percent", "fit", "mtbf", "mttf", "mttr", "duration", "unavailability"}
_NOT_RATES |= {f"per {n}" for n in ("hundred", "thousand", "million", "several")}
_NOT_RATES |= {f"per {10**power}" for power in range(1, 10)}
_SPANS = {
    "h": {"h", "hr", "hrs", "hour", "hours"},
    "year": {"a", "y", "yr", "yrs", "year", "years"},
    "other": {"d", "day", "days", "week", "weeks", "month", "months", "min", "minutes", "s", "sec"},
}
_NOT_MW = (WATTS.keys() | NEARLY_WATTS.keys() | NOT_WATTS) - {"mw", "mva"}
_LONE = re.compile(r"[(\[] ?(\w) ?[)\]]|_(m)$", re.IGNORECASE)
_GLUED = re.compile(
    r"(?<=[a-z])(?=[KMG](?:W|VA))|(?<=[kMG]W)(?=[A-Z][a-z])"
    r"|(?:(?<=\bP)|(?<=ower)|(?<=oad)|(?<=ating))(?=[kMG](?:W|VA))"
)
_TOKEN = re.compile(r"[^\W\d_]+|\d+|[_()\[\]]")
_CELL = re.compile(
    r"[(\[]?(?:k?m|miles?|kv|-|utc|h|(?:1?/|per )[a-z0-9 /*().]+)?[)\]]?", re.IGNORECASE
)


def _speed(length: str, time: str) -> str:
    """A length per time, as in km/h, km per hour, kmph, km_h and km h-1. Not as in 1/km/h."""
    start, per = r"(?<![a-z/])(?<!/[ (])(?<!per[ _])", r"(?: ?p?/ ?|[ _]per[ _]|p|[ _.*])"
    return rf"{start}(?:{length}){per}(?:{time})(?:\^?-1)?(?![a-z])"


_HOUR, _SECOND, _METRE = "hour|hr|h", "second|sec|s", "met(?:er|re)s?"
_SPELT = [
    (re.compile(pattern), word)
    for pattern, word in (
        (r"(?<![a-z])(?:p\. ?u|per[ _-]?unit)(?![a-z])", "pu"),
        (r"%|(?<![a-z])(?:per cent|percentage|pct)(?![a-z])", " percent "),
        (
            r"(?<![a-z])(?:(k)ilo|(m)ega|(g)iga)?[ -]?watts?(?:[ -]?(h)ours?)?(?![a-z])",
            r" \1\2\3w\4",
        ),
        (r"(?<![a-z])([kmg]w)(?:el?|ac|dc|h ?/ ?h)(?![a-z])", r"\1"),
        (_speed(f"km|kilo{_METRE}", _HOUR) + r"|(?<![a-z])(?:kph|kp/h|kmhr)(?![a-z])", " kmh "),
        (_speed("mi|miles?", _HOUR) + r"|(?<![a-z])(?:mp/h|m\.p\.h)(?![a-z])", " mph "),
        (_speed("ft|feet", _SECOND), " fps "),
        (_speed("cm", _SECOND), " cmps "),
        (r"0[.,]1 ?m/s(?![a-z])", " dmps "),
        (_speed(f"m|{_METRE}", _SECOND) + r"|(?<![a-z])ms\^?-1", " mps "),
        # Prices and irradiances.
        (r"(?:[$€£]|eur|usd|gbp) ?(?:/|per ) ?[kmg]w|(?<![a-z])k?wh?(?:/| per )m\^?2", " "),
        (r"(?<=km)[ *.·-](?=(?:a|y|h|d|mo|wk)\b)|/", " per "),
        (r"per +(?!1\b)\d+[ -]?(?=(?:years?|yrs?|a|hours?|hrs?|h)\b)", "per several per "),
    )
]


class UnitEvidence(IntEnum):
    """How surely some text states a unit. A surer statement overrules the others."""

    NONE = 0
    # Perhaps a nameplate or a name: "800 kW turbine", "Harbour W".
    DOUBTFUL = 1
    # Perhaps a name, but never taken for MW unless that is confirmed: "Feeder (A)".
    WEAK = 2
    WORD = 3
    BRACKETS = 4


def _spelt(text: str) -> str:
    """Text in lower case, with one spelling for each unit."""
    text = _GLUED.sub("_", clean(text)).casefold()
    for pattern, word in _SPELT:
        text = pattern.sub(word, text)
    return text


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else, or is empty."""
    text = clean(cell)
    return len(text) < 40 and bool(_CELL.fullmatch(text) or _spelt(text).strip("()[]. ") in _KNOWN)


def is_wind(heading: str) -> bool:
    """Whether a heading is that of a wind speed."""
    return bool(_WIND.search(heading))


def find_units(text: str, wind: bool) -> tuple[UnitEvidence, list[str]]:
    """The units of power or speed that some text states most surely."""
    tokens = ["", *_TOKEN.findall(_spelt(text)), ""]
    # Otherwise these may be part of a name, kilotonnes or kilonewtons.
    knots = bool(re.search(r"\b(?:kn|kts)\b", text))
    # KW is also short for a power station.
    named = bool(re.search(r"(?<![^ ])[KG]W [^\W\d_]", text))
    found: dict[UnitEvidence, dict[str, None]] = {UnitEvidence.NONE: {}}
    depth = 0
    for before, word, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        depth += (word in ("(", "[")) - (word in (")", "]"))
        if word not in _KNOWN or (before == "per" and depth > 0):
            continue
        surety = UnitEvidence.BRACKETS if depth > 0 else UnitEvidence.WORD
        alone = before in ("(", "[") and after in (")", "]")
        if word == "a":
            surety = UnitEvidence.WEAK if alone else UnitEvidence.NONE
        elif word in _KNOTS[:3] and not (wind or (alone and knots)):
            surety = UnitEvidence.NONE
        elif word in _WEAK or (word == "percent" and before.isdigit()):
            surety = surety if alone else UnitEvidence.WEAK
        elif word == "w" and not (alone or before in ("p", "power", "in", "per")):
            surety = (
                UnitEvidence.NONE if after else surety if before == "_" else UnitEvidence.DOUBTFUL
            )
        elif word in WATTS or word in NEARLY_WATTS:
            nameplate = before.isdigit() and after
            if nameplate or after == "per" or (named and word != "mw" and depth <= 0):
                surety = UnitEvidence.DOUBTFUL
        if surety:
            found.setdefault(surety, {})["kn" if word in _KNOTS else word] = None
    return max(found), list(found[max(found)])


def terms(heading: str, unit: str = "") -> set[str]:
    """The words that may be units, in a heading and its cell in a row of units.

    A lone letter, as in "rate A", counts only in brackets or after "per". What follows "per" is
    also given with it.
    """
    text = clean(f"{heading} ({unit.strip()})" if unit.strip() else heading)
    found = {a or b for a, b in _LONE.findall(text.casefold())}
    said = words(_spelt(text))
    for before, word in zip(["", *said], said, strict=False):
        if before == "per":
            found |= {word, f"per {word}"}
        elif len(word) > 1:
            found.add(word)
    return found


def find_periods(said: set[str]) -> list[str]:
    """The periods of a rate with these terms. One after "per" overrules a word such as "annual"."""
    after = {form for term in said if term.startswith("per ") for form in (term, term[4:])}
    found = (
        [period for period, names in PERIODS.items() if some & names] for some in (after, said)
    )
    return next(filter(None, found), [])


def fits(said: set[str], unit: str) -> bool:
    """Whether a column with these terms may be in a model's unit. A rate's period is not judged."""
    if unit in ("MW", "MVA"):
        return said.isdisjoint(_NOT_MW) or not said.isdisjoint({"mw", "mva"})
    if unit == "km":
        return said.isdisjoint(_NOT_KM) or "km" in said
    if unit in _SPANS:
        return said.isdisjoint(set().union(*_SPANS.values()) - _SPANS[unit])
    if unit in ("1/h", "1/(km h)"):
        # "Per circuit-km per hour" reads as a speed.
        per_km = not said.isdisjoint({"km", "kmh"})
        return said.isdisjoint(_NOT_RATES | _NOT_KM | {"mph"}) and (unit != "1/h" or not per_km)
    return unit != "m/s" or said.isdisjoint((SPEEDS.keys() | NOT_SPEEDS) - {"mps"})
