"""What the name of a column says about its cells."""

import re

_TIME = {"time", "timestamp", "datetime", "date", "millis", "millisutc", "epoch", "unix"}
_TIME |= {"utc", "ts", "t", "hour", "hours", "frame", "minute", "minutes"}
_ARRIVAL = {"submit", "submitted", "submission", "arrival", "arrived", "created", "creation"}
_END = {"end", "ending", "to", "until", "he", "finish", "deadline"}
_END |= {"ends", "stop", "till", "thru", "through", "expiry", "expires", "ended", "ende", "bis"}
_END |= {"fin", "fine", "fim", "hasta", "einde", "eind", "slut", "slutt", "koniec", "終了", "结束"}
_END |= {"expiration"}
_BEGIN = {"start", "begin", "beginning", "from", "starts", "started", "starting", "beginn", "von"}
_BEGIN |= {"anfang", "debut", "début", "inicio", "início", "inizio", "desde", "開始", "开始"}
_DURATION = {"duration", "length", "dauer", "durée", "duree", "duración", "duracion", "durata"}
_DURATION |= {"duur", "duração", "dur"}
_SECONDS_IN = {
    **dict.fromkeys(["us", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "frame"], 3600.0),
}
_LONGER_OR_FOREIGN_UNITS = {
    **dict.fromkeys(["day", "days"], 86400.0),
    **dict.fromkeys(["horas", "heures", "stunden", "std"], 3600.0),
    **dict.fromkeys(["minutos", "minuten", "minuti"], 60.0),
}
_QUALIFIERS = {"of", "day", "in", "local", "ns", "stamp", "index", "interval", "gmt"}
_QUALIFIERS |= {*_ARRIVAL, *_BEGIN, *_SECONDS_IN, "end", "ending", "finish"}
_PERIOD_PREFIX = "(?:settlement|trading|delivery|operating|opr|market|dispatch|local|time)?"
_PERIOD_SUFFIX = "(?:ending|end|beginning|start|number|no|nr|id|index|ofday|[ecmp][sp]t)*"
_HOUR = re.compile(f"{_PERIOD_PREFIX}(?:hours?|hr|he|hora|ora|heure|stunde|uur){_PERIOD_SUFFIX}")
_PERIOD = re.compile(
    f"{_PERIOD_PREFIX}(?:periodo?|interval|quarter(?:hour)?|halfhour|minutes?|block|sp|ptu|isp)"
    + _PERIOD_SUFFIX
)
_NODE = {"node", "pnode", "zone", "area", "bzn", "location", "region", "hub", "country"}
_NODE |= {"market", "sequence", "site", "cluster"}
_EDGE = {"edge", "cell", "square", "site", "station", "server", "node", "location", "region"}
_EDGE |= {"zone", "area", "host"}


def words(name: str) -> list[str]:
    """The lower-case words of a header, whether it is snake_case, camelCase or prose."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def key(name: str) -> str:
    """A name without letter case, spaces and punctuation."""
    return "".join(words(name))


def bare_key(name: str) -> str:
    """The key of a name without the unit or remark that follows it in brackets."""
    return key(re.split(r"[\[(]", name)[0])


def names_time(name: str) -> bool:
    """Whether a header says that its column holds times. `real_time` and `jobs/hour` do not."""
    found = set(words(name))
    if bare_key(name) in ("start", "begin", "end"):
        return True
    return bool(found & _TIME) and found <= _TIME | _QUALIFIERS


def names_end(name: str) -> bool:
    """Whether times under this header are the ends of their intervals."""
    joined = re.search(
        "(interval|period|hour|event)end|end(time|date|zeit|datum)|validto", key(name)
    )
    return bool(set(words(name)) & _END or joined) and not names_beginning(name)


def names_beginning(name: str) -> bool:
    """Whether times under this header are said to be beginnings."""
    return bool(set(words(name)) & _BEGIN or re.search("start(time|date|zeit|datum)", key(name)))


def names_duration(name: str) -> bool:
    """Whether a header says that its column holds the length of each row's interval."""
    is_unit = bare_key(name) in ("hours", "hrs", "minutes", "mins")
    return is_unit or bool(set(words(name)) & _DURATION)


def names_record_time(name: str) -> bool:
    """Whether times under this header say when a row was published, and not when it applies."""
    published = "created|updated|publish|modified|retrieved|lastchanged|notif|announc|issued"
    return bool(re.search(published, key(name)))


def names_arrival(name: str) -> bool:
    """Whether times under this header are when jobs were submitted."""
    return bool(set(words(name)) & _ARRIVAL)


def names_hour(name: str) -> bool:
    """Whether a header says that its column numbers the hours of a day."""
    return bool(_HOUR.fullmatch(bare_key(name)))


def names_period(name: str) -> bool:
    """Whether a header says that its column numbers the hours, or other parts, of a day."""
    return names_hour(name) or bool(_PERIOD.fullmatch(bare_key(name)))


def seconds_in(name: str) -> float | None:
    """The seconds in the unit of time that a header or an option names."""
    return next((_SECONDS_IN[word] for word in words(name) if word in _SECONDS_IN), None)


def duration_unit(name: str) -> float | None:
    """The seconds in the unit that the header of a duration states."""
    spaced = re.sub("(?=[A-Z][a-z])", " ", name)
    others = (_LONGER_OR_FOREIGN_UNITS.get(word) for word in words(spaced))
    return seconds_in(spaced) or next(filter(None, others), None)


def names_node(name: str) -> bool:
    """Whether a header refers to a place in the grid."""
    found = set(words(name))
    return bool(found & _NODE) and "time" not in found


def names_edge(name: str) -> bool:
    """Whether a header says that its column names each row's edge."""
    bare = re.sub("(id|name|number|no|code)$", "", key(name))
    return bare in _EDGE or key(name) == "id"


def is_label(name: str) -> bool:
    """Whether a column's numbers name something, and do not measure it."""
    found = words(name)
    if re.search("(region|area|zone|node|site)id$", key(name)):
        return True
    return found[-1:] in (["id"], ["ptid"], ["code"]) or (bool(found) and set(found) <= _NODE)
