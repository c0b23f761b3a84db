"""Time zones by name."""

import difflib
import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo

from envs.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


def fixed_offset(text: str) -> tzinfo | None:
    """The zone that `UTC`, `Z`, `+01:00` or `UTC-5` spells, or None for anything else."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def find_zone(name: str) -> tzinfo:
    """The zone with this IANA name, in any letter case, or with this fixed offset."""
    if zone := fixed_offset(name):
        return zone
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = {key.lower(): key for key in sorted(zoneinfo.available_timezones())}
    if name.lower() in known:
        return zoneinfo.ZoneInfo(known[name.lower()])
    close = [key for key in known if key.endswith(f"/{name.lower()}")]
    close = close or difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.8)
    hint = f"Did you mean {known[close[0]]!r}?" if close else "Use a name such as Europe/Paris."
    raise InputError(f"Unknown time zone {name!r}. {hint}")
