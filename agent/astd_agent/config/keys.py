"""The keys of each table, as the user writes them. An instrument's and a source's are in astd_hw."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from astd_common.durations import Seconds
from astd_common.wire.broker import BrokerSettings


class AgentKeys(Struct, kw_only=True, frozen=True):
    """The keys of [agent]."""

    id: str
    database: str | None = None
    max_size: str = "500MB"
    commit_every: Seconds | None = None
    labels: dict[str, Any] = {}


class MqttKeys(BrokerSettings, kw_only=True, frozen=True):
    """The keys of [mqtt]."""

    heartbeat: Seconds = Seconds(30)
    home_assistant: bool = False
    state_every: Seconds | None = None
    keepalive: Seconds = Seconds(30)
    compress: bool = False


class AssetKeys(Struct, kw_only=True, frozen=True):
    """The keys of [assets.NAME] and of [types.NAME]."""

    type: Annotated[str, Meta(min_length=1, max_length=64)] | None = None
    was: str | None = None
    labels: dict[str, Any] = {}
    running: str | None = None
    warm_up: Seconds = Seconds(0)
    min_interval: Seconds | None = None
    max_interval: Seconds | None = None
    lead_time: Seconds = Seconds(0)
    overhaul_every: Seconds | None = None
    readings_per_check: Annotated[int, Meta(ge=1, le=25)] = 3
    # These five hold for each parameter that does not set its own.
    instrument: str | None = None
    must_last: Seconds | None = None
    risk: float | None = None
    seasons: int | None = None
    season_period: Seconds | None = None
    parameters: dict[str, Any] = {}
    signals: dict[str, Any] = {}


class SignalKeys(Struct, kw_only=True, frozen=True):
    """The keys of a signal, besides those of its source."""

    instrument: str | None = None
    formula: str | None = None
    watch: Seconds | Literal["off"] | None = None


class ParameterKeys(SignalKeys, kw_only=True, frozen=True):
    """The keys of a parameter, besides those of its source."""

    nominal: float | Literal["first"]
    limit: float | None = None
    lower: float | None = None
    upper: float | None = None
    limit_percent: float | None = None
    maintain_at: float | None = None
    maintain_value: float | None = None
    must_last: Seconds | None = None
    conditions: dict[str, Any] = {}
    expected_life: Seconds | None = None
    failure_rate: float | None = None
    failure_rate_age: Seconds | None = None
    variation: float | None = None
    kind: Literal["electronic", "mechanical"] | None = None
    risk: float | None = None
    seasons: int | None = None
    season_period: Seconds | None = None
    seasonal_factors: list[float] | None = None
    seasonal_form: Literal["additive", "multiplicative"] | None = None
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
