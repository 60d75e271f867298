"""A configuration once it has been checked."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct, field

from astd_agent.config.formula import Formula
from astd_agent.config.keys import MqttKeys, ParameterKeys
from astd_agent.forecast.levels import Scale
from astd_agent.forecast.tracker import Tracker
from astd_common.errors import SettingError
from astd_hw.settings import InstrumentSettings, Source

DEFAULT_MAINTAIN_AT = 0.8
# Their values are stored in this order.
THRESHOLD_KEYS = ("nominal", "limit", "lower", "upper", "limit_percent", "maintain_at", "maintain_value")


class Quantity(Struct, kw_only=True):
    """A parameter, a signal or `running`. Its value comes from an `instrument` or from a `formula`."""

    role: Literal["parameter", "signal", "running"]
    # None for a signal of the rack.
    asset: str | None
    name: str
    # Its place in the file, such as "assets.tx-1.parameters.power", by which others refer to it.
    key: str = ""
    instrument: str | None = None
    is_manual: bool = False
    formula: Formula | None = None
    # With a formula, only its unit is set.
    source: Source = field(default_factory=Source)
    # Each name in the formula with its key, and the keys of what else is needed to judge the value.
    inputs: dict[str, str] = {}
    context: list[str] = []
    # How many formulas lie between it and the instruments.
    depth: int = 0
    # The key `watch`, where "off" is infinity.
    asked_watch: float | None = None
    # Seconds between watch readings, or None where it is only read by checks or along with others.
    watch: float | None = None

    def __post_init__(self) -> None:
        own = "running" if self.role == "running" else f"{self.role}s.{self.name}"
        self.key = f"assets.{self.asset}.{own}" if self.asset else own

    @property
    def formula_key(self) -> str:
        return self.key if self.role == "running" else f"{self.key}.formula"


def inputs_of(
    keys: Iterable[str], quantities: Mapping[str, Quantity], to_judge: bool = True
) -> dict[str, Quantity]:
    """Return the quantities with these keys and their inputs, and with `to_judge` their context too."""
    wanted = {key: quantities[key] for key in keys}
    waiting = [key for quantity in wanted.values() for key in quantity.inputs.values()]
    waiting += [key for quantity in wanted.values() for key in quantity.context if to_judge]
    while waiting:
        if (key := waiting.pop()) not in wanted:
            wanted[key] = quantities[key]
            waiting += wanted[key].inputs.values()
    return wanted


class ParameterConfig(Quantity, kw_only=True):
    keys: ParameterKeys
    # Each condition's name with its key.
    conditions: dict[str, str] = {}
    # The Tracker's arguments that do not depend on the nominal value.
    forecast: dict[str, Any]

    @property
    def thresholds(self) -> list[float | str | None]:
        """The settings that decide whether a value is due or failed."""
        conditions = [item for pair in self.forecast.get("conditions", {}).items() for item in pair]
        return [*(getattr(self.keys, key) for key in THRESHOLD_KEYS), *conditions]

    @property
    def schedule(self) -> list[float | None]:
        """The settings that bound the next check."""
        return [self.forecast.get(key) for key in ("min_interval", "max_interval", "lead_time", "risk")]

    def scale(self, nominal: float) -> Scale:
        """Return its limits around `nominal`. Raises SettingError if they do not fit."""
        keys = self.keys
        if keys.limit_percent is None:
            return Scale(nominal, keys.limit, keys.lower, keys.upper)
        if not nominal * keys.limit_percent:
            raise SettingError("limit_percent", "it leaves the limit equal to nominal; give limit instead")
        return Scale(nominal, nominal + abs(nominal) * keys.limit_percent / 100)

    def maintain_at(self, scale: Scale) -> float:
        """Return the level at which maintenance falls due."""
        value = self.keys.maintain_value
        if value is None:
            return DEFAULT_MAINTAIN_AT if self.keys.maintain_at is None else self.keys.maintain_at
        # A first reading that is already past the value would mirror it to the harmless side.
        is_passed = self.keys.nominal == "first" and (value - scale.nominal) * scale.spans[0] < 0
        if not 0 < scale.level(value) <= 1 or (is_passed and self.keys.limit is not None):
            raise SettingError(
                "maintain_value",
                f"{value:g} is not between nominal ({scale.nominal:g}) and a limit; put it between them",
            )
        return scale.level(value)

    def tracker_arguments(self, nominal: float) -> dict[str, Any]:
        """Return the arguments of its tracker. Raises SettingError if the limits do not fit `nominal`."""
        scale = self.scale(nominal)
        return {**scale.arguments(), "maintain_at": self.maintain_at(scale), **self.forecast}

    def tracker(self, nominal: float) -> Tracker:
        """Return a new tracker. Raises SettingError if a setting cannot be used."""
        return Tracker(**self.tracker_arguments(nominal))


class AssetConfig(Struct, kw_only=True, frozen=True):
    name: str
    type: str
    was: str | None
    labels: dict[str, str]
    min_interval: float
    max_interval: float
    overhaul_every: float | None
    readings_per_check: int
    running: Quantity | None
    warm_up: float
    parameters: dict[str, ParameterConfig]
    signals: dict[str, Quantity]

    @property
    def quantities(self) -> list[Quantity]:
        return [*self.parameters.values(), *self.signals.values(), *([self.running] if self.running else [])]


class Config(Struct, kw_only=True, frozen=True):
    path: Path
    id: str
    database: Path
    max_size: int
    commit_every: float
    mqtt: MqttKeys | None
    instruments: dict[str, InstrumentSettings]
    signals: dict[str, Quantity]
    assets: dict[str, AssetConfig]
    # Every signal, parameter and `running` by its key.
    quantities: dict[str, Quantity]
    # Keys that have no effect, and readings that will be refused, each with its file and key.
    warnings: list[str] = []
