"""One name for each sport, whatever the device or service calls it."""

import re

from jaxcp.readers.headers import plain_name

_UNSTATED = {"", "other", "generic", "unknown", "all", "multisport", "workout", "uncategorized"}
_UNSTATED |= {"other_outdoor", "other_indoor"}

# The first match wins, so that "Skilanglauf" is not a run.
_PATTERNS = {
    "cross_country_skiing": r"cross_?country_?ski|nordic_?ski|langlauf",
    "cycling": r"cycl|bik(e|ing)|(?<!st)ride$|^rad|fahrt$|vélo|cicl|fiets|^1$",
    "running": r"run(ning)?($|_)|jog|treadmill|track_and_field|^(trail|9)$"
    r"|^(trail_?|virtueller_)?lauf(en|band)?$|course|carrera|correr|corsa|corrida|hardlo|löpning"
    r"|løb|bieg|бег|ラン|跑|달리기|lari$",  # noqa: RUF001
    "walking": r"walk|spazier|gehen|marche|camin|^10$",
    "hiking": r"hik(e|ing)|wander|randonn|^4$",
    "swimming": r"swim|schwimm|natation|nataci|nuoto",
}


def sport_name(label: object) -> str | None:
    """The usual name of a sport ("TRAIL_RUNNING" is "running"), or None if none is stated.

    The bare numbers are those in Strava's GPX files.
    """
    name = plain_name(str(label or ""))[:60]
    for sport, pattern in _PATTERNS.items():
        if re.search(pattern, name):
            return sport
    return None if name in _UNSTATED or name.isdigit() else name
