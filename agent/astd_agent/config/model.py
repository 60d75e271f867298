"""A configuration once it has been checked."""

from pathlib import Path
from typing import Any

from msgspec import Struct

from astd_agent.config.keys import MqttKeys, ParameterKeys
from astd_agent.forecast.levels import Scale
from astd_agent.forecast.tracker import Tracker
from astd_common.errors import SettingError
from astd_hw.settings import InstrumentSettings, Source

DEFAULT_MAINTAIN_AT = 0.8


class ParameterConfig(Struct, kw_only=True, frozen=True):
    name: str
    keys: ParameterKeys
    source: Source
    is_manual: bool
    # Seconds between watch readings, or None where only checks read it.
    watch: float | None
    # The Tracker's arguments that do not depend on the nominal value.
    forecast: dict[str, Any]

    @property
    def thresholds(self) -> list[float | str | None]:
        """All that decides whether a value is due or failed."""
        keys = self.keys
        limits = [keys.limit, keys.lower, keys.upper, keys.limit_percent]
        return [keys.nominal, *limits, keys.maintain_at, keys.maintain_value]

    @property
    def schedule(self) -> list[float | None]:
        """All that bounds the next check."""
        return [self.forecast.get(key) for key in ("min_interval", "max_interval", "lead_time", "risk")]

    def scale(self, nominal: float) -> Scale:
        keys = self.keys
        if keys.limit_percent is None:
            return Scale(nominal, keys.limit, keys.lower, keys.upper)
        if not nominal * keys.limit_percent:
            raise SettingError("limit_percent", "it leaves the limit equal to nominal; give limit instead")
        return Scale(nominal, nominal + abs(nominal) * keys.limit_percent / 100)

    def maintain_at(self, scale: Scale) -> float:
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

    def tracker(self, nominal: float) -> Tracker:
        """Raises SettingError if the limits do not fit `nominal`."""
        scale = self.scale(nominal)
        return Tracker(**scale.arguments(), maintain_at=self.maintain_at(scale), **self.forecast)


class AssetConfig(Struct, kw_only=True, frozen=True):
    name: str
    type: str
    min_interval: float
    max_interval: float
    overhaul_every: float | None
    readings_per_check: int
    parameters: dict[str, ParameterConfig]


class Config(Struct, kw_only=True, frozen=True):
    path: Path
    id: str
    database: Path
    max_size: int
    commit_every: float
    mqtt: MqttKeys | None
    instruments: dict[str, InstrumentSettings]
    assets: dict[str, AssetConfig]
