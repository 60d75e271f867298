"""A replay as a report: the verdict, the policies side by side, and the charts."""

from astd_common.wording import percent
from astd_host.replay import verdict
from astd_host.replay.backtest import PolicyOutcome, Run
from astd_host.replay.records import Record
from astd_host.replay.trial import Trial
from astd_host.reports import Chart, Level, Report, Series, Table

_MOST_PATHS = 30
_MOST_POINTS = 300
_HIGHEST_LEVEL = 1.25

Points = tuple[list[float], list[float | None]]


def build_report(trial: Trial, warnings: list[str], assumed: list[str]) -> Report:
    outcomes = _shown(trial)
    names = [_label(trial, outcome) for outcome in outcomes]
    bars = {"Checks a unit": [one.checks for one in outcomes]}
    if trial.default.failures:
        bars = {"Failures missed": [one.missed for one in outcomes], **bars}
    return Report(
        "Replay of a history",
        verdict.verdict(trial),
        [
            _policy_table(trial),
            wear_chart(trial),
            *(
                Chart(title, "", "", [Series(title, names, y, "bars")], sideways=True)
                for title, y in bars.items()
            ),
        ],
        warnings + verdict.cautions(trial),
        assumed + verdict.assumptions(trial),
    )


def _shown(trial: Trial) -> list[PolicyOutcome]:
    """With no failures, every interval is safe, and the longest means nothing."""
    return [one for name, one in trial.outcomes.items() if one.failures or name != "longest-safe-fixed"]


def _label(trial: Trial, outcome: PolicyOutcome) -> str:
    if outcome.interval is None:
        return outcome.description
    every = f"every {trial.timeline.describe(outcome.interval)}"
    is_best = outcome is trial.outcomes["longest-safe-fixed"] and not outcome.missed
    return f"{every}, the longest safe" if is_best else every


def _policy_table(trial: Trial) -> Table:
    rows = [
        [
            _label(trial, outcome),
            f"{outcome.missed:,} of {outcome.failures:,}" if outcome.failures else None,
            f"{outcome.checks:,.1f}",
            None if outcome.life_used is None else percent(round(outcome.life_used, 2)),
        ]
        for outcome in _shown(trial)
    ]
    note = "Life used is the age at the warning, against that at which an unbroken watch would have warned."
    if trial.default.failures:
        note += " The longest safe interval holds whenever it starts, and is known only in hindsight."
    if trial.default.coverage is not None:
        held = percent(trial.default.coverage, 2)
        note += f" ASTD's 90 % range of remaining life held the truth at {held} of its checks."
    return Table("Policies", ["Policy", "Failures missed", "Checks a unit", "Life used"], rows, [0], note)


def wear_chart(trial: Trial) -> Chart:
    """All units' wear, with ASTD's checks of the one that came closest to failing unannounced."""
    record, run = min(trial.units(), key=lambda unit: _notice(*unit))
    others = [other for other in trial.records if other is not record]
    shown = others[:: len(others) // _MOST_PATHS + 1]
    seconds = trial.timeline.seconds
    checks = [age for age in run.checks if age <= record.ages[-1]]
    series = [
        Series(f"{'some ' * (shown != others)}other units", *_paths(shown, seconds), "faint"),
        Series(record.name, *_paths([record], seconds), colour=0),
        Series(
            "its checks",
            [age / seconds for age in checks],
            [min(record.level_at(age), _HIGHEST_LEVEL) for age in checks],
            "points",
            colour=1,
        ),
    ]
    why = "missed" if run.missed else "the closest call" if record.fails_at else "the most worn"
    return Chart(
        f"Wear, and ASTD's checks of {record.name} ({why})",
        f"Age, {trial.timeline.units}",
        "Level: 0 as new, 1 at the limit",
        series if shown else series[1:],
        [Level("maintenance", trial.plan.maintain_at), Level("limit", 1.0)],
    )


def _notice(record: Record, run: Run) -> tuple[bool, float]:
    if record.fails_at is None:
        return True, -record.levels[-1]
    return False, -1.0 if run.due_at is None else record.fails_at - run.due_at


def _paths(records: list[Record], seconds: float) -> Points:
    """The records as one line with gaps, each thinned, and ended a little past the limit."""
    ages: list[float] = []
    levels: list[float | None] = []
    for record in records:
        end = record.worn_at(_HIGHEST_LEVEL) or record.ages[-1]
        kept = [age for age in record.ages if age < end]
        kept = [*kept[:: len(kept) // _MOST_POINTS + 1], end]
        ages += [age / seconds for age in (*kept, end)]
        levels += [*(min(record.level_at(age), _HIGHEST_LEVEL) for age in kept), None]
    return ages, levels
