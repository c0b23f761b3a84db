import pytest

from plots import numbered_styles, scheduler_styles
from schedulers.spec_syntax import format_spec, parse_spec

BUILT_IN = [
    *("proposed[printed_steps=true]", "proposed", "greedy", "oasdr[routing=own]", "oasdr"),
    *("lyno[routing=own]", "lyno", "rl[routing=own]", "rl", "even", "threshold"),
    *("wait-awhile", "roro", "mpc", "planner", "offline"),
]


def test_built_in_schedulers_differ_in_both_colour_and_marker():
    styles = scheduler_styles(reversed(BUILT_IN))
    assert list(styles) == BUILT_IN
    assert len({style.colour for style in styles.values()}) == len(BUILT_IN)
    assert len({style.marker for style in styles.values()}) == len(BUILT_IN)


def test_a_style_does_not_depend_on_who_else_is_present():
    names = [*BUILT_IN, "rl[costs=current]", "mine.py:Cheap"]
    together = scheduler_styles(names)
    assert {name: scheduler_styles([name])[name] for name in names} == together
    assert len(set(together.values())) == len(names)


@pytest.mark.parametrize("prefix", ["mine", "a.py:B", "lyno[v="])
def test_added_schedulers_differ_from_all_others_in_both_colour_and_marker(prefix):
    styles = scheduler_styles([*BUILT_IN, *(f"{prefix}{n}" for n in range(7))]).values()
    assert len({style.colour for style in styles}) == len(styles)
    assert len({style.marker for style in styles}) == len(styles)


def test_a_current_costs_variant_is_its_base_made_hollow_and_follows_it():
    names = ["lyno[v=3]", "lyno[costs=current, v=3]", "rl", "lyno[costs=current]", "lyno"]
    styles = scheduler_styles(names)
    assert list(styles)[:3] == ["lyno", "lyno[costs=current]", "rl"]
    for base, variant in (("lyno", names[3]), (names[0], names[1])):
        assert styles[variant].colour == styles[base].colour
        assert (styles[base].hollow, styles[variant].hollow) == (False, True)
    assert styles["lyno"].colour != styles["lyno[v=3]"].colour


@pytest.mark.parametrize(
    "spec",
    [
        "lyno [ costs = current ]",
        "lyno[v=3,costs=current,]",
        "rl[policy=my policy.npz, costs=current]",
        "runs[2]/mine.py:Mine[costs=current,v=3]",
        "rl[policy=costs=current]",
    ],
)
def test_styles_read_a_spec_as_the_parser_does(spec):
    name, options = parse_spec(spec)
    is_current = options.pop("costs", None) == "current"
    base = format_spec(name, **options)
    styles = scheduler_styles([spec, base])
    assert (styles[spec].colour, styles[spec].hollow) == (styles[base].colour, is_current)


def test_many_users_schedulers_stay_distinct_and_more_still_get_a_style():
    assert len(set(scheduler_styles(f"mine{n}" for n in range(56)).values())) == 56
    assert len(scheduler_styles(f"mine{n}" for n in range(70))) == 70


def test_numbered_styles_keep_their_order_and_ignore_repeats():
    styles = numbered_styles(["b", "a", "b"])
    assert list(styles) == ["b", "a"]
    assert styles["a"].colour != styles["b"].colour


def test_the_bars_of_added_schedulers_differ_in_a_hatch_that_shows():
    added = [f"mine{n}" for n in range(7)]
    variant = "mine0[costs=current]"
    bars = {name: s.bar() for name, s in scheduler_styles([*added, variant, "even"]).items()}
    assert len({bars[name]["hatch"] for name in (*added, "even")}) == 8
    assert all(bars[name]["edgecolor"] != bars[name]["facecolor"] for name in (*added, variant))
    assert bars[variant]["hatch"] == bars["mine0"]["hatch"]


def test_rl_with_safe_deadlines_looks_like_rl_unless_both_are_shown():
    safe, usual = "rl[routing=own,deadlines=safe]", "rl[routing=own]"
    assert scheduler_styles([safe])[safe] == scheduler_styles([usual])[usual]
    assert len(set(scheduler_styles([safe, usual]).values())) == 2
