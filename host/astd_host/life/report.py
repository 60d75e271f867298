"""The life of an asset, as JSON and as a report."""

from typing import Any

from astd_agent.forecast.lifetimes import series_mean_life
from astd_common.durations import DAY, HOUR, YEAR, describe_duration
from astd_common.errors import InputError
from astd_common.wording import counted, number, percent
from astd_host.life import series
from astd_host.life.parts import Part
from astd_host.reports import Chart, Level, Report, Series, Table

_QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_CURVE_POINTS = 80
_MOST_BARS = 15


def estimate(
    parts: list[Part], age: float | None, notes: list[str], assumed: list[str]
) -> tuple[dict[str, Any], Report]:
    """Return the asset's life as figures for JSON and as a report.

    The chances of failure are given at `age`, or with None at the asset's mean life.
    """
    if unfitted := sum(not part.count for part in parts):
        notes = [*notes, f"Left out {counted(unfitted, 'row')} with a count of 0."]
    parts = [part for part in parts if part.count]
    if not parts:
        raise InputError("every count is 0; list at least one part that is fitted")
    lives = [(part.life, part.count) for part in parts]
    mean = series_mean_life(lives)
    age = mean if age is None else age
    ranked = sorted(zip(series.first_failure_shares(lives), parts, strict=True), key=lambda pair: -pair[0])
    figures = {
        "mean_life_hours": mean / HOUR,
        "mean_life_days": mean / DAY,
        "life_days": {key: series.age_at(lives, chance) / DAY for key, chance in _QUANTILES.items()},
        "at_days": age / DAY,
        "failure_probability": series.failure_chance(lives, age),
        "parts": [_part_figures(part, share, age) for share, part in ranked],
    }
    assumed = [
        "The asset fails with the first of its parts; they wear independently, and all start new.",
        "The lives of electronic parts follow the inverse Gaussian distribution, and those of mechanical "
        "parts the Birnbaum-Saunders distribution.",
        *assumed,
    ]
    report = Report(
        "Life of an asset", _answer(figures), [_table(figures), *_charts(lives, figures)], notes, assumed
    )
    return figures, report


def _part_figures(part: Part, share: float, age: float) -> dict[str, Any]:
    return {
        "part": part.name,
        "count": part.count,
        "kind": part.kind,
        "variation": part.life.variation,
        "mean_life_hours": part.life.mean / HOUR,
        "failure_probability": part.life.cdf(age),
        "first_to_fail": share,
    }


def _answer(figures: dict[str, Any]) -> str:
    """Return the sentences that head the report."""
    early = describe_duration(figures["life_days"]["p05"] * DAY)
    late = describe_duration(figures["life_days"]["p95"] * DAY)
    weakest = figures["parts"][0]
    return (
        f"The asset's mean life is {describe_duration(figures['mean_life_days'] * DAY)} "
        f"({number(figures['mean_life_hours'])} hours), and nine in ten last from {early} to {late}. "
        f"The likeliest to fail first is {weakest['part']} ({percent(weakest['first_to_fail'], 2)})."
    )


def _table(figures: dict[str, Any]) -> Table:
    age = describe_duration(figures["at_days"] * DAY)
    rows = [
        [
            *(part[key] for key in ("part", "count", "mean_life_hours", "variation")),
            *(percent(part[key]) for key in ("failure_probability", "first_to_fail")),
        ]
        for part in figures["parts"]
    ]
    return Table(
        "Parts",
        ["Part", "Count", "Mean life, h", "Variation", f"Each fails by {age}", "First to fail"],
        rows,
        marked=[0],
        note=f"The chance that the asset has failed by {age} is {percent(figures['failure_probability'])}.",
    )


def _charts(lives: series.Parts, figures: dict[str, Any]) -> list[Chart]:
    end = series.age_at(lives, 0.995)
    unit, unit_name = (YEAR, "years") if end > 2 * YEAR else (DAY, "days")
    ages = [end * step / _CURVE_POINTS for step in range(_CURVE_POINTS + 1)]
    failed = Series(
        "asset", [age / unit for age in ages], [100 * series.failure_chance(lives, age) for age in ages]
    )
    top = figures["parts"][:_MOST_BARS]
    first = Series(
        "parts", [part["part"] for part in top], [100 * part["first_to_fail"] for part in top], "bars"
    )
    mean = Level("mean life", figures["mean_life_days"] * DAY / unit, "x")
    return [
        Chart("Chance of having failed", f"Age, {unit_name}", "Per cent", [failed], [mean]),
        Chart("Which part fails first", "", "Per cent", [first], sideways=True),
    ]
