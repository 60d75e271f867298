"""What learning needs to know of an asset, from its rack's configuration or from its state on the host."""

from dataclasses import dataclass, replace
from typing import Self

from astd_agent.config.model import Config, ParameterConfig
from astd_agent.forecast.levels import Scale
from astd_common.errors import SettingError
from astd_common.wire.messages import AssetState, ParameterState


@dataclass(frozen=True, kw_only=True)
class SlotParameter:
    """One parameter of an asset. Times are Unix times."""

    unit: str
    # With `nominal_is_first`, this is the rack's own first reading, or None if it has none.
    nominal: float | None
    nominal_is_first: bool
    lower: float | None
    upper: float | None
    limit_percent: float | None
    # Each condition's unit of measure, by the name of its signal.
    conditions: dict[str, str]
    # The rack's last good reading, and when the rack began this wear cycle.
    reading: float | None = None
    cycle_start: float | None = None

    def scale(self, first: float, last: float) -> Scale:
        """Return the limits of a wear cycle with this first and last value. Raises SettingError."""
        if not self.nominal_is_first and self.nominal is not None:
            return self._scale_at(self.nominal)
        if self.limit_percent is None and self.lower is not None and self.upper is not None:
            # A state mirrors a single `limit` about the rack's nominal, so only the worn side is trusted.
            return Scale(first, self.upper if last >= first else self.lower)
        return self._scale_at(first)

    def present_scale(self) -> Scale | None:
        """Return the limits by which the rack judges now, if it has any yet."""
        try:
            return None if self.nominal is None else self._scale_at(self.nominal)
        except SettingError:
            return None

    def _scale_at(self, nominal: float) -> Scale:
        if self.limit_percent is not None:
            return Scale(nominal, nominal + abs(nominal) * self.limit_percent / 100)
        if self.lower == self.upper:
            return Scale(nominal, self.upper)
        return Scale(nominal, lower=self.lower, upper=self.upper)


@dataclass(frozen=True, kw_only=True)
class Slot:
    """An asset that may be given a history."""

    agent: str
    asset: str
    serial: str | None
    parameters: dict[str, SlotParameter]
    last_maintenance: float | None = None

    @property
    def label(self) -> str:
        return f"{self.agent}/{self.asset}"

    @classmethod
    def from_state(cls, state: AssetState) -> Self:
        """Return the asset as the host knows it."""
        return cls(
            agent=state.agent,
            asset=state.asset,
            serial=state.serial,
            parameters={name: _as_shown(parameter) for name, parameter in state.parameters.items()},
            last_maintenance=state.last_maintenance.timestamp() if state.last_maintenance else None,
        )

    @classmethod
    def from_config(cls, config: Config, asset: str, state: AssetState | None) -> Self:
        """Return the asset as it is configured. `state` is its latest, if the rack has run."""
        known = (
            cls.from_state(state) if state else cls(agent=config.id, asset=asset, serial=None, parameters={})
        )
        parameters = {
            name: _as_configured(config, parameter, known.parameters.get(name))
            for name, parameter in config.assets[asset].parameters.items()
        }
        return replace(known, agent=config.id, parameters=parameters)


def _as_shown(parameter: ParameterState) -> SlotParameter:
    return SlotParameter(
        unit=parameter.unit,
        nominal=parameter.nominal,
        nominal_is_first=parameter.nominal_is_first,
        lower=parameter.lower,
        upper=parameter.upper,
        limit_percent=parameter.limit_percent,
        conditions={name: condition.unit for name, condition in parameter.conditions.items()},
        reading=parameter.value if parameter.quality == "good" else None,
        cycle_start=parameter.cycle_start.timestamp() if parameter.cycle_start else None,
    )


def _as_configured(config: Config, parameter: ParameterConfig, shown: SlotParameter | None) -> SlotParameter:
    keys = parameter.keys
    signals = [config.quantities[key] for key in parameter.conditions.values()]
    first_reading = shown.nominal if shown else None
    return SlotParameter(
        unit=parameter.source.unit,
        nominal=first_reading if isinstance(keys.nominal, str) else keys.nominal,
        nominal_is_first=keys.nominal == "first",
        # A single `limit` stands as both.
        lower=keys.lower if keys.limit is None else keys.limit,
        upper=keys.upper if keys.limit is None else keys.limit,
        limit_percent=keys.limit_percent,
        conditions={signal.name: signal.source.unit for signal in signals},
        reading=shown.reading if shown else None,
        cycle_start=shown.cycle_start if shown else None,
    )
