"""The files that `tune` writes, and how the suite applies them to each track."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bench.analysis.tables import write_csv
from bench.experiments.config import Runner
from bench.runs.experiment import Case
from bench.runs.spec import SchedulerSpec
from envs.errors import InputError
from schedulers.options import Tunable
from schedulers.spec_syntax import parse_spec
from schedulers.tuned import tuning_budget

# Remarks in the provenance of a search, which the suite repeats.
REDUCED = "Reduced run."
NOT_HELD_OUT = "The prices cover only one year, which a suite on the same data also uses."
_KEY = ["scheduler", "track"]


@dataclass(frozen=True)
class Tuning:
    """The results of `tune`.

    Args:
        trials: One row for each trial, as in trials.csv. Trial 0 has the default options.
        best: One row for each scheduler and track, as in best.csv. `spec` is the scheduler with
            its best options, `ratio` is their mean ratio to the lower bound, and `default_ratio`
            is the mean ratio of the defaults.
    """

    trials: pd.DataFrame
    best: pd.DataFrame

    def write(self, folder: Path) -> None:
        """Write both tables, and keep the rows that `folder` has for other schedulers or tracks."""
        for name, table in (("trials.csv", self.trials), ("best.csv", self.best)):
            try:
                earlier = _read(folder / name)
            except InputError:
                write_csv(table, folder / name)
                continue
            replaced = earlier.set_index(_KEY).index.isin(table.set_index(_KEY).index)
            write_csv(pd.concat([table, earlier[~replaced]]), folder / name)


@dataclass(frozen=True)
class TunedOptions:
    """The best options of one scheduler on one track, and the budget of their search."""

    options: dict[str, str]
    budget: dict[str, int | None]


def read_tuned(
    runner: Runner, folder: Path, lineup: Mapping[str, SchedulerSpec], tracks: Sequence[str]
) -> dict[str, dict[str, TunedOptions]]:
    """Return the options in `folder` by track and scheduler, and report those that are unused."""
    best = _read(folder / "best.csv")
    if "trials" not in best or best["trials"].isna().any():  # release 0.2 wrote no budget
        counted = _read(folder / "trials.csv").groupby(_KEY)["trial"].max().rename("trials")
        best = best.drop(columns="trials", errors="ignore").join(counted, on=_KEY)
    found: dict[str, dict[str, TunedOptions]] = {track: {} for track in tracks}
    unused = []
    for row in best.to_dict("records"):
        track = row["track"]
        names = [name for name, spec in lineup.items() if _matches(spec, row["scheduler"])]
        if track not in found or not names:
            unused.append(f"{row['scheduler']} on {track or 'instance files'}")
            continue
        if REDUCED in str(row.get("provenance")):
            runner.notice(f"The options in {folder} come from a reduced search (--quick).")
        if NOT_HELD_OUT in str(row.get("provenance")) and runner.config.traces is not None:
            runner.notice(
                f"{row['scheduler']} may have been tuned on the weeks that it is evaluated on, "
                f"which would flatter it on {track}. {NOT_HELD_OUT}",
                logging.WARNING,
            )
        # Release 0.2 named the best trial even if the defaults were better.
        spec = row["scheduler"] if row["default_ratio"] <= row["ratio"] else row["spec"]
        budget = {key: _whole(row.get(key)) for key in ("trials", "scenarios")}
        found[track] |= dict.fromkeys(names, TunedOptions(parse_spec(spec)[1], budget))

    if not any(found.values()):
        raise InputError(
            f"{folder} has options only for {', '.join(unused) or 'no scheduler'}, which this "
            "suite does not run. Name the same scheduler and track as you did for `tune`."
        )
    if unused:
        runner.notice(
            f"This suite does not run {', '.join(unused)}, so those options in {folder} are not "
            "used."
        )
    for name in dict.fromkeys(name for tuned in found.values() for name in tuned):
        if missing := [track for track in tracks if name not in found[track]]:
            runner.notice(
                f"{folder} has no options for {name} on {', '.join(missing)}, so it uses its "
                "defaults there.",
                logging.WARNING,
            )
    return found


def describe_tuning(
    cases: Mapping[str, Case],
    lineup: Mapping[str, SchedulerSpec],
    by_user: Mapping[str, Mapping[str, TunedOptions]],
) -> dict[str, dict[str, dict[str, Any]]]:
    """Return the manifest's `tuning`: the budget of each scheduler on each track of `cases`."""
    described: dict[str, dict[str, dict[str, Any]]] = {}
    for track, case in cases.items():
        for name, spec in lineup.items():
            if tuned := by_user.get(track, {}).get(name):
                described.setdefault(name, {})[track] = tuned.budget | {"source": "user"}
            elif budget := _built_in_budget(spec.with_options(**case.options.get(name, {})), track):
                described.setdefault(name, {})[track] = budget | {"source": "built-in"}
    return described


def _built_in_budget(spec: SchedulerSpec, track: str) -> dict[str, Any] | None:
    scheduler = spec.prototype
    if isinstance(scheduler, Tunable) and spec.built_in and scheduler.tuned == track:
        return tuning_budget(track, scheduler.tuned_as, spec.values)
    return None


def _matches(spec: SchedulerSpec, text: str) -> bool:
    """Return whether `text` from best.csv names `spec`, perhaps by another path to its file."""
    name, options = parse_spec(text)
    same = Path(name).resolve() == Path(spec.name).resolve()
    return same and options == spec.options and not spec.is_object


def _whole(value: Any) -> int | None:
    return None if pd.isna(value) else int(value)


def _read(path: Path) -> pd.DataFrame:
    advice = "Give the folder that `tune` wrote, which is results/tune by default."
    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else error
        raise InputError(f"Cannot read {path}: {cause}. {advice}") from None
    own = "default_ratio" if path.name == "best.csv" else "trial"
    if missing := [name for name in (*_KEY, "spec", "ratio", own) if name not in table]:
        raise InputError(f"{path} has no column {missing[0]}. {advice}")
    return table.fillna({"track": ""})
