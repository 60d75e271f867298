"""A replay as a report: the verdict, the policies side by side, and the charts."""

from astd_common.wording import percent
from astd_host.replay import advice, verdict
from astd_host.replay.backtest import PolicyOutcome, Run
from astd_host.replay.costs import Costs
from astd_host.replay.records import Record
from astd_host.replay.trial import Trial
from astd_host.reports import Chart, Level, Report, Series, Table

_USUAL = ("default", "watched", "threshold")
_MOST_PATHS = 30
_MOST_POINTS = 300
_HIGHEST_LEVEL = 1.25

Points = tuple[list[float], list[float | None]]


def build_report(
    trial: Trial, costs: Costs | None, warnings: list[str], assumed: list[str], all_policies: bool
) -> Report:
    """Return the report. `warnings` and `assumed` are those of reading the history."""
    outcomes = _shown(trial, all_policies)
    answer = verdict.verdict(trial)
    parts: list[Table | Chart] = [_policy_table(trial, outcomes), wear_chart(trial)]
    if trial.default.failures:
        parts.append(_bar_chart(trial, "Failures missed", [(one, one.missed) for one in outcomes]))
    if any(one.false_alarms for one in outcomes):
        parts.append(_bar_chart(trial, "False alarms", [(one, one.false_alarms) for one in outcomes]))
    checks = [(one, one.checks) for one in outcomes if _makes_checks(trial, one)]
    parts.append(_bar_chart(trial, "Checks a unit", checks))
    assumptions = assumed + verdict.assumptions(trial)
    if costs:
        answer = f"{advice.advice(trial, costs)} {answer}"
        parts = [advice.cost_table(trial, costs), advice.cost_chart(costs), *parts]
        assumptions += advice.cost_assumptions(trial, costs)
    return Report("Replay of a history", answer, parts, warnings + verdict.cautions(trial), assumptions)


def _shown(trial: Trial, all_policies: bool) -> list[PolicyOutcome]:
    """Return ASTD beside what users do today, a threshold alarm and fixed intervals, or else all."""
    if all_policies:
        # With no failures, every interval is safe, and the longest means nothing.
        hidden = () if trial.default.failures else ("longest-safe-fixed",)
        return [outcome for name, outcome in trial.outcomes.items() if name not in hidden]
    return [outcome for name, outcome in trial.outcomes.items() if name in _USUAL or name.startswith("fixed")]


def _makes_checks(trial: Trial, outcome: PolicyOutcome) -> bool:
    return outcome is not trial.outcomes["threshold"]


def _bar_chart(trial: Trial, title: str, bars: list[tuple[PolicyOutcome, float]]) -> Chart:
    series = Series(
        title, [_label(trial, outcome) for outcome, _ in bars], [size for _, size in bars], "bars"
    )
    return Chart(title, "", "", [series], sideways=True)


def _label(trial: Trial, outcome: PolicyOutcome) -> str:
    if outcome.interval is None:
        return outcome.description
    every = f"every {trial.timeline.describe(outcome.interval)}"
    is_best = outcome is trial.outcomes["longest-safe-fixed"] and not outcome.missed
    return f"{every}, the longest safe" if is_best else every


def _policy_table(trial: Trial, outcomes: list[PolicyOutcome]) -> Table:
    rows = [
        [
            _label(trial, outcome),
            f"{outcome.missed:,} of {outcome.failures:,}" if outcome.failures else None,
            outcome.false_alarms,
            f"{outcome.checks:,.1f}" if _makes_checks(trial, outcome) else None,
            None if outcome.life_used is None else percent(round(outcome.life_used, 2)),
        ]
        for outcome in outcomes
    ]
    note = "Life used is the age at the warning, as a share of the age at which maintenance was really due."
    if any(outcome is trial.outcomes["longest-safe-fixed"] for outcome in outcomes):
        note += " The longest safe interval is known only in hindsight."
    if trial.default.coverage is not None:
        held = percent(trial.default.coverage, 2)
        note += f" The true remaining life lay in ASTD's 90 % range at {held} of its checks."
    if not trial.own_intervals:
        note += " To compare your own schedule, give --interval."
    return Table(
        "Policies",
        ["Policy", "Failures missed", "False alarms", "Checks a unit", "Life used"],
        rows,
        [0],
        note,
    )


def wear_chart(trial: Trial) -> Chart:
    """Return all units' wear, with ASTD's checks of the one that came closest to failing unannounced."""
    record, run = min(trial.units(), key=lambda unit: _notice(*unit))
    others = [other for other in trial.records if other is not record]
    shown = others[:: len(others) // _MOST_PATHS + 1]
    seconds = trial.timeline.seconds
    checks = [age for age in run.checks if age <= record.ages[-1]]
    series = [
        Series("other units" if shown == others else "some other units", *_paths(shown, seconds), "faint"),
        Series(record.name, *_paths([record], seconds), colour=0),
        Series(
            "its checks",
            [age / seconds for age in checks],
            [min(record.level_at(age), _HIGHEST_LEVEL) for age in checks],
            "points",
            colour=1,
        ),
    ]
    why = "missed" if run.missed else "the latest warning" if record.fails_at else "the most worn"
    return Chart(
        f"Wear, and ASTD's checks of {record.name} ({why})",
        f"Age, {trial.timeline.units}",
        "Wear: 0 as new, 1 at the limit",
        series if shown else series[1:],
        [Level("maintenance", trial.settings.maintain_at), Level("limit", 1.0)],
    )


def _notice(record: Record, run: Run) -> tuple[bool, float]:
    """Return a sort key: misses first, then failures by their notice, then the most worn."""
    if record.fails_at is None:
        return True, -record.levels[-1]
    return False, -1.0 if run.due_at is None else record.fails_at - run.due_at


def _paths(records: list[Record], seconds: float) -> Points:
    """Return the records as one line with gaps, each thinned, and ended a little past the limit."""
    ages: list[float] = []
    levels: list[float | None] = []
    for record in records:
        path = record.path(_HIGHEST_LEVEL, _MOST_POINTS)
        ages += [age / seconds for age, _ in (*path, path[-1])]
        levels += [*(min(record.scale.level(wear), _HIGHEST_LEVEL) for _, wear in path), None]
    return ages, levels
