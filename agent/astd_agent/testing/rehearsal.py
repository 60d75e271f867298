"""Wears each parameter of a configuration to its limit, and sees how much notice the agent gives."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from astd_agent.config.model import Config, ParameterConfig, inputs_of
from astd_agent.forecast.levels import TOLERANCE
from astd_agent.testing.arguments import known
from astd_agent.testing.rack import SimulatedRack
from astd_agent.testing.usual import name_of
from astd_common.durations import DAY, YEAR
from astd_common.errors import InputError
from astd_hw.sim.drift import Drift

# A random path is left out, since a forecast may miss one now and then by the `risk` that it was given.
USUAL_SHAPES = ("linear", "accelerating", "slowing", "seasonal")
USUAL_LIFE = 2 * YEAR
# These keep one rehearsal to about a second: rounds of the watch, and checks at the longest interval.
_MOST_ROUNDS = 400
_MOST_CHECKS = 500
_LEAD_TIMES_A_LIFE = 10
_STEPS_A_LIFE = 4000


class Rehearsal(Struct, kw_only=True):
    """One parameter, worn in one shape to one limit. Days count from when it was new."""

    asset: str
    parameter: str
    drift: str
    limit: float
    unit: str
    # When it reached the limit, and when the alert came, if that was before.
    limit_days: float
    alert_days: float | None
    notice_days: float
    lead_time_days: float
    wear_at_alert: float | None
    checks: int
    late: bool
    thinned_watch_seconds: float | None
    notes: list[str]


class RehearsalPlan(NamedTuple):
    config: Config
    parameter: ParameterConfig
    usual: Mapping[str, float]
    limit: float
    drift: str
    life: float


def plan_rehearsals(
    config: Config,
    names: Sequence[str],
    drifts: Sequence[str],
    life: float | None,
    usual: Mapping[str, float],
) -> Iterator[RehearsalPlan]:
    """Return the rehearsals for these assets or ASSET/PARAMETER names, or with none for all."""
    parameters = {name_of(it): it for asset in config.assets.values() for it in asset.parameters.values()}
    for name in names:
        known("asset or parameter", name, [*config.assets, *parameters])
    measured = [name_of(it) for it in config.quantities.values() if it.role != "running"]
    for name in usual:
        known("parameter or signal", name, measured)
    for name, parameter in parameters.items():
        if names and not {name, parameter.asset} & {*names}:
            continue
        alone = _asset_alone(config, parameter.asset or "")
        needed = {name_of(it) for it in alone.quantities.values()}
        values = {key: value for key, value in usual.items() if key in needed}
        with SimulatedRack(alone, usual=values) as rack:
            limits = rack.limits(name)
        for limit in limits:
            for drift in drifts:
                yield RehearsalPlan(alone, parameter, values, limit, drift, life or _life(alone, parameter))


def _asset_alone(config: Config, name: str) -> Config:
    asset = config.assets[name]
    needed = inputs_of((it.key for it in asset.quantities), config.quantities)
    signals = {signal.name: signal for signal in config.signals.values() if signal.key in needed}
    return replace(config, assets={name: asset}, signals=signals, quantities=needed)


def _lead_time(parameter: ParameterConfig) -> float:
    return float(parameter.forecast.get("lead_time", 0.0))


def _life(config: Config, parameter: ParameterConfig) -> float:
    longest = _MOST_CHECKS * config.assets[parameter.asset or ""].max_interval
    usual = min(USUAL_LIFE, max(longest, _LEAD_TIMES_A_LIFE * _lead_time(parameter)))
    return parameter.keys.expected_life or usual


def _age_at_limit(course: Drift) -> float:
    """Return the age at which it first reaches its limit, which seasons or chance may move from its life."""
    step = course.life / _STEPS_A_LIFE
    return next(age for count in itertools.count() if course.level(age := count * step) >= 1 - TOLERANCE)


def rehearse(plan: RehearsalPlan, seed: int) -> Rehearsal:
    parameter = plan.parameter
    name = name_of(plan.parameter)
    asset = plan.parameter.asset or ""
    with SimulatedRack(plan.config, seed=seed, usual=plan.usual, watch=plan.life / _MOST_ROUNDS) as rack:
        course = rack.wear(name, plan.life, plan.drift, to=plan.limit)
        worn_out_at = _age_at_limit(course)
        monitor = rack.agent.rack.assets[asset].parameters[parameter.name]
        result = rack.run(worn_out_at, until=lambda: monitor.verdict.latch)
        state = rack.state(asset)
        if state["running"] is False or (
            unread := [it for it in state["alerts"] if it["kind"] == "no-reading"]
        ):
            cause = "it stands idle" if state["running"] is False else unread[0]["message"]
            raise InputError(
                f"{name} cannot be rehearsed, as its asset is not read on the way to the limit ({cause}); "
                "correct the configuration, or give signals their usual values with --usual"
            )
        notice = worn_out_at - rack.elapsed
        return Rehearsal(
            asset=asset,
            parameter=parameter.name,
            drift=plan.drift,
            limit=plan.limit,
            unit=parameter.source.unit,
            limit_days=worn_out_at / DAY,
            alert_days=rack.elapsed / DAY if result else None,
            notice_days=notice / DAY,
            lead_time_days=_lead_time(parameter) / DAY,
            wear_at_alert=course.level(rack.elapsed) if result else None,
            checks=state["checks"],
            late=not result or notice < _lead_time(parameter),
            thinned_watch_seconds=result.thinned_watch,
            notes=rack.notes,
        )
