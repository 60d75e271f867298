"""Finds assets of one type whose limits differ, which is often a slip in one rack's configuration.

Limits that follow each unit's own nominal value, as a share of it or at a distance from it, count as equal.
"""

from collections.abc import Callable, Iterable

from msgspec import Struct

from astd_common.statewording import describe_limits
from astd_common.wire.messages import ParameterState
from astd_common.wording import listed
from astd_host.store import Store
from astd_host.store.reading.limits import AssetLimits

# Limits that were worked out from different nominal values agree to about this many digits.
_DIGITS = 6
_MOST_NAMED = 5

# Expresses a limit, given the nominal value.
_Measure = Callable[[float, float], float]
_MEASURES: tuple[_Measure, ...] = (
    lambda limit, _nominal: limit,
    lambda limit, nominal: limit / nominal if nominal else limit,
    lambda limit, nominal: limit - nominal,
)


class LimitGroup(Struct):
    """Assets, as AGENT/ASSET, that have the same limits. The figures are those of the first."""

    assets: list[str]
    unit: str
    nominal: float | None
    lower: float | None
    upper: float | None


class LimitDifference(Struct):
    """A parameter whose limits differ between assets of one type. The largest group comes first."""

    type: str
    parameter: str
    groups: list[LimitGroup]


def limit_differences(store: Store, type: str | None = None) -> list[LimitDifference]:
    """Return the differences among the assets in service, of one type or of each."""
    alike: dict[tuple[str, str], list[AssetLimits]] = {}
    for each in store.fleet.limits(type):
        alike.setdefault((each.type, each.parameter), []).append(each)
    differences = []
    for (asset_type, parameter), members in sorted(alike.items()):
        groups = _best_grouping(members)
        if len(groups) > 1:
            differences.append(LimitDifference(asset_type, parameter, groups))
    return differences


def describe_group(group: LimitGroup) -> str:
    """Return a group's limits and members, such as "nominal 50 mA, limit 55 mA: a/tx-1 and b/tx-1"."""
    figures = ParameterState(unit=group.unit, nominal=group.nominal, lower=group.lower, upper=group.upper)
    return f"{describe_limits(figures)}: {listed(group.assets, _MOST_NAMED)}"


def notes_on(differences: Iterable[LimitDifference], asset: str) -> dict[str, str]:
    """Return, by parameter, how the limits of AGENT/ASSET differ from those that most of its type have."""
    notes = {}
    for difference in differences:
        own = [group for group in difference.groups if asset in group.assets]
        usual = next(group for group in difference.groups if group not in own)
        if own and len(own[0].assets) <= len(usual.assets):
            notes[difference.parameter] = (
                f"Its limits differ from others of its type ({describe_group(usual)})."
            )
    return notes


def _best_grouping(members: list[AssetLimits]) -> list[LimitGroup]:
    """Return the groups by the measure under which most of the assets agree."""
    best: list[LimitGroup] = []
    for measure in _MEASURES:
        groups = _grouped(members, measure)
        if not best or len(groups[0].assets) > len(best[0].assets):
            best = groups
        if len(best) == 1:
            break
    return best


def _grouped(members: list[AssetLimits], measure: _Measure) -> list[LimitGroup]:
    groups: dict[tuple[str, ...], LimitGroup] = {}
    for each in members:
        limits = (each.lower, each.upper)
        key = [f"{measure(limit, each.nominal):.{_DIGITS}g}" if limit is not None else "" for limit in limits]
        new_group = LimitGroup([], each.unit, each.nominal, each.lower, each.upper)
        groups.setdefault((each.unit, *key), new_group).assets.append(each.asset)
    return sorted(groups.values(), key=lambda group: -len(group.assets))
