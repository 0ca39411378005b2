"""The units that headings state, and whether they are the ones that the models take."""

import re

from uqgrid.tables._text import clean, words

WATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
# Energies and apparent powers, with the power that each equals over an hour or at power factor 1.
NEARLY_WATTS = {f"{unit}h": unit for unit in WATTS} | {"kva": "kw", "mva": "mw"}
NOT_WATTS = {"a", "ka", "amp", "amps", "ampere", "amperes", "var", "kvar", "mvar", "pu", "percent"}
NOT_WATTS |= {"va", "gva"}
# In m/s.
SPEEDS = {"kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
SPEEDS |= dict.fromkeys(("kn", "kt", "kts", "knots"), 1852 / 3600)
PERIODS = {
    "hour": {"h", "hr", "hour", "hourly"},
    "year": {"a", "y", "yr", "year", "yearly", "annual", "annum"},
    "day": {"d", "daily", "per day"},
    "week": {"weekly", "per week"},
    "month": {"monthly", "per month"},
}

_NOT_KM = {"m", "metre", "metres", "meter", "meters", "mi", "mile", "miles", "ft", "feet", "kft"}
_NOT_RATES = {"percent", "fit", "mtbf", "mttf", "mttr", "duration", "unavailability"}
_NOT_RATES |= {f"per {n}" for n in ("hundred", "thousand", "million")}
_NOT_RATES |= {f"per {10**power}" for power in range(1, 10)}
_NOT_MW = (WATTS.keys() | NEARLY_WATTS.keys() | NOT_WATTS) - {"mw", "mva"}
_LONE = re.compile(r"[(\[] ?(\w) ?[)\]]|_(m)$", re.IGNORECASE)
_SPELT = (
    (re.compile(r"\bp\. ?u\b|\bper[ _-]unit\b"), "pu"),
    (re.compile(r"(?<!/)(?<!/ )(?<!per[ _])km ?(?:/|_|per) ?h(?:r|our)?\b"), " kmh"),
    (re.compile("%"), " percent "),
    (re.compile("/"), " per "),
)


def terms(heading: str, unit: str = "") -> set[str]:
    """The words that may be units, in a heading and its cell in a row of units.

    A lone letter, as in "rate A", counts only in brackets or after "per". What follows "per" is
    also given with it.
    """
    text = clean(f"{heading} ({unit.strip()})" if unit.strip() else heading).casefold()
    found = {a or b for a, b in _LONE.findall(text)}
    for pattern, word in _SPELT:
        text = pattern.sub(word, text)
    said = words(text)
    for before, word in zip(["", *said], said, strict=False):
        if before == "per":
            found |= {word, f"per {word}"}
        elif len(word) > 1:
            found.add(word)
    return found


def speed_factor(heading: str, unit: str) -> float:
    """What turns a column into m/s, if it says that it is another speed."""
    said = terms(heading, unit)
    if not any(word in heading.casefold() for word in ("wind", "speed", "gust")):
        # These may as well be part of a name, or kilotonnes.
        said -= {"kn", "kt", "kts"}
    return next((factor for name, factor in SPEEDS.items() if name in said), 1.0)


def fits(said: set[str], unit: str) -> bool:
    """Whether a column with these terms may be in a model's unit. A rate's period is not judged."""
    if unit in ("MW", "MVA"):
        return said.isdisjoint(_NOT_MW) or not said.isdisjoint({"mw", "mva"})
    if unit == "km":
        return said.isdisjoint(_NOT_KM) or "km" in said
    if unit in ("1/h", "1/(km h)"):
        return said.isdisjoint(_NOT_RATES | _NOT_KM) and (unit != "1/h" or "km" not in said)
    return unit != "m/s" or said.isdisjoint(SPEEDS)
