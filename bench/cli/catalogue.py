"""The commands `list` and `check`: what can be run, and whether a scheduler follows the rules."""

import shutil
import textwrap
from typing import Annotated, Any

import typer

from bench.cli.app import SCHEDULER_FORMS, app, printing_to_stderr

_HEADING_WIDTH = 40
# For each optional extra, what needs it and the modules that it installs.
_EXTRAS = {
    "learn": (
        "train, federate, Gymnasium and Figure 4e",
        ("torch", "stable_baselines3", "gymnasium"),
    ),
    "tune": ("tune", ("optuna",)),
    "costs": ("--cost", ("cvxpy",)),
    "cluster": ("--cluster", ("distributed",)),
    "parquet": ("reading Parquet files", ("pyarrow",)),
    "gurobi": ("offline[solver=gurobi]", ("gurobipy",)),
}


@app.command("list")
def list_everything() -> None:
    """List all schedulers, options, presets and settings, with their defaults.

    It also shows which optional packages are installed, and what needs them.
    """
    from envs.errors import MissingExtraError, require_extra
    from envs.presets import PRESETS
    from envs.settings import Settings
    from schedulers.options import describe_options
    from schedulers.registry import scheduler_classes

    with printing_to_stderr():
        classes = scheduler_classes()
    print('Schedulers (--scheduler NAME, "NAME[OPTION=VALUE,...]" or FILE.py:CLASS)')
    for name, kind in classes.items():
        print()
        _row(name, kind.summary() + ("" if kind.in_paper else " Not in the paper."))
        if reason := kind.unavailable():
            _row("  unavailable", reason)
        for option in describe_options(kind):
            _row(f"  {_assignment(option.name, option.default)}", option.help)

    print("\nPresets (--preset NAME)\n")
    for name, preset in PRESETS.items():
        values = ", ".join(_assignment(*item) for item in preset.values.items())
        _row(name, f"{'FITTED. ' * preset.fitted}{preset.description} {values}")

    print("\nSettings (--set KEY=VALUE, or KEY = VALUE in the file of --config)\n")
    fields = Settings.model_fields
    for name in sorted(fields, key=lambda name: name not in Settings.__annotations__):
        _row(_assignment(name, fields[name].default), fields[name].description or "")

    print("\nOptional packages\n")
    for extra, (purpose, modules) in _EXTRAS.items():
        try:
            require_extra(extra, "It", *modules)
            _row(extra, f"Installed. Used for {purpose}.")
        except MissingExtraError as error:
            _row(extra, f"Not installed. Used for {purpose}. {error}")


@app.command()
def check(
    scheduler: Annotated[
        str, typer.Argument(metavar="S", help=f"The scheduler to test: {SCHEDULER_FORMS}.")
    ],
) -> None:
    """Test that a scheduler follows the rules, and explain each failure.

    On small instances, including awkward ones, it checks that every decision is legal, that the
    same seed gives the same decisions, and that no decision depends on the future. The exit status
    is 1 if a check fails.
    """
    with printing_to_stderr():
        import copy

        from bench.experiments.contract import check_scheduler
        from bench.runs.failures import describe_failure, wrap_errors
        from bench.runs.spec import SchedulerSpec

        spec = SchedulerSpec.of(scheduler)
        prepared = spec.build()
        with wrap_errors(scheduler), spec.active():
            prepared.prepare(True)
            checks = check_scheduler(lambda: copy.deepcopy(prepared))
    explained = set()
    for item in checks:
        print(f"{'skipped' if item.skipped else 'ok' if item.passed else 'FAILED':<7} {item.name}")
        if item.skipped or not item.passed:
            error = "" if item.error is None else describe_failure(item.error)
            details = f"{item.explanation}\n{error}".strip()
            print(textwrap.indent("As above." if details in explained else details, " " * 8))
            explained.add(details)
    outcomes = [item.passed for item in checks if not item.skipped]
    print(f"{scheduler} passed {sum(outcomes)} of {len(outcomes)} checks.")
    if skipped := len(checks) - len(outcomes):
        print(f"Skipped checks, whose instances it does not support: {skipped}.")
    if not all(outcomes):
        raise typer.Exit(1)


def _assignment(name: str, value: Any) -> str:
    if value is None:
        return name
    return f"{name}={str(value).lower() if isinstance(value, bool) else value}"


def _row(heading: str, text: str) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns - _HEADING_WIDTH - 3, 30)
    first, *rest = textwrap.wrap(text, width, break_on_hyphens=False) or [""]
    print(f"  {heading:<{_HEADING_WIDTH}} {first}".rstrip())
    for line in rest:
        print(" " * (_HEADING_WIDTH + 3) + line)
