"""The pictures of one week: when each scheduler uses its energy."""

from bench.analysis.tables import at
from bench.report.figures.view import Drawing, Entry, View, with_completion
from plots.week import draw_week


def week(view: View, title: str) -> Drawing:
    runs = view.runs()
    seed = runs["seed"].min()
    runs = at(runs, seed=seed)
    table = view.series(runs, "price", "hour").drop(columns="run")
    for name in ("cap", "inference_energy", "training_energy"):
        table[name] = view.series(runs, name, "hour")[name]
    figure = draw_week(
        table,
        f"Price ({view.money}/kWh)",
        title=title,
        note=view.note(view.undone(runs), f"Seed {seed}.", means=False),
        labels=view.labels(runs),
    )
    return Drawing(figure, with_completion(table, runs))


FIGURES = (
    Entry(
        "week",
        "Each scheduler's week",
        week,
        "A good scheduler trains when the price is low and gets its rounds done outside events; "
        "inference cannot wait.",
    ),
)
