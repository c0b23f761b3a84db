"""Reading and writing the text that names a scheduler, such as `lyno[costs=current,v=3]`."""

import re

from envs.errors import InputError


def parse_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Split a spec into its name and its options, whose values stay text.

    >>> parse_spec("lyno[costs=current, v=3]")
    ('lyno', {'costs': 'current', 'v': '3'})
    """
    match = re.fullmatch(r"(.+\.py:[^\[\]]*|[^\[\]]+)(?:\[([^\[\]]*)\])?", spec.strip())
    if match is None:
        raise InputError(
            f"Cannot read the scheduler {spec!r}. Write name, name[option=value] or file.py:Class."
        )
    options: dict[str, str] = {}
    for item in filter(str.strip, (match[2] or "").split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"The option {key!r} in {spec!r} has no value. Write {key}=VALUE.")
        if key in options:
            raise InputError(f"The option {key!r} is given twice in {spec!r}.")
        options[key] = value
    return match[1].strip(), options


def format_spec(name: str, /, **options: object) -> str:
    """The inverse of `parse_spec`."""
    text = ",".join(f"{key}={value}" for key, value in options.items())
    return f"{name}[{text}]" if text else name


def with_options(spec: str, /, **options: object) -> str:
    """`spec` with these options added or replaced."""
    name, given = parse_spec(spec)
    return format_spec(name, **{**given, **options})


def split_assignment(flag: str, text: str, form: str) -> tuple[str, str]:
    """Split the value of a command-line `flag` at the first = that is outside brackets."""
    if not (parts := re.fullmatch(r"((?:\[[^]]*\]|[^=\[])+)=(.+)", text)):
        raise InputError(f"Cannot read {flag} {text!r}. Write it as {form}.")
    return parts[1].strip(), parts[2].strip()
