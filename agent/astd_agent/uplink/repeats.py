"""Decides which states to publish. The log carries every reading, and the host shows the newest."""

from dataclasses import dataclass

from msgspec.structs import replace

from astd_agent.config.model import Config
from astd_common.durations import HOUR, MINUTE
from astd_common.wire.messages import AssetState, encode

# A state is as long as 20 readings, so at this rate the repeats cost a tenth of a log of 32 parameters.
_ROUNDS_A_PARAMETER = 2
# A twentieth of the way to the limit is more than the noise of a parameter that can be forecast.
_NOTABLE_MOVE = 0.05
# A state that goes early puts off the next repeat, so a restless value costs no more in the long run.
_PERIODS_IN_ADVANCE = 3


def repeat_period(config: Config) -> float:
    """Return the seconds between repeats. Up to an hour, they cost a rack of any size the same."""
    assert config.mqtt
    if config.mqtt.state_every is not None:
        return config.mqtt.state_every
    if config.mqtt.home_assistant:
        # Its entities read the states alone.
        return 0.0
    parameters = [parameter for asset in config.assets.values() for parameter in asset.parameters.values()]
    fastest = min((parameter.watch for parameter in parameters if parameter.watch), default=MINUTE)
    return min(_ROUNDS_A_PARAMETER * len(parameters) * fastest, HOUR)


@dataclass
class _Sent:
    state: AssetState
    repeat_at: float
    is_to_confirm: bool = False


class Repeats:
    """A change goes at once. A state that only shows newer readings waits until a repeat is due."""

    def __init__(self, config: Config) -> None:
        self._period = repeat_period(config)
        self._sent: dict[str, _Sent] = {}

    def admit(self, state: AssetState) -> bool:
        """Return whether to publish `state`."""
        now = state.time.timestamp()
        period = self._period
        last = self._sent.get(state.asset)
        if last is None or not period or state.time < last.state.time:
            self._sent[state.asset] = _Sent(state, now + period)
            return True
        has_changed = _without_readings(state) != _without_readings(last.state)
        if has_changed or last.is_to_confirm or now >= last.repeat_at:
            last.repeat_at = max(last.repeat_at, now + period)
        elif _has_moved(last.state, state) and last.repeat_at <= now + _PERIODS_IN_ADVANCE * period:
            last.repeat_at += period
        else:
            return False
        # A broker under load drops messages unseen, so a new verdict is sent once more.
        last.is_to_confirm = last.state.checks > 0 and _verdict(state) != _verdict(last.state)
        last.state = state
        return True


def _verdict(state: AssetState) -> object:
    return state.status, [(alert.kind, alert.id, alert.acknowledged) for alert in state.alerts]


def _has_moved(before: AssetState, state: AssetState) -> bool:
    pairs = zip(before.parameters.values(), state.parameters.values(), strict=True)
    return any(abs((new.u or 0.0) - (old.u or 0.0)) >= _NOTABLE_MOVE for old, new in pairs)


def _without_readings(state: AssetState) -> bytes:
    """Return all of a state but what moves with each watch reading, such as the value in an alert's text."""
    parameters = {
        name: replace(each, value=None, corrected=None, u=None, time=None, days_run=None, conditions={})
        for name, each in state.parameters.items()
    }
    signals = {
        name: replace(each, value=None, time=None, detail=None) for name, each in state.signals.items()
    }
    alerts = [replace(alert, message="") for alert in state.alerts]
    timeless = replace(state, time=state.next_check, revision=0, seq=0, running_share=None)
    return encode(replace(timeless, parameters=parameters, signals=signals, alerts=alerts))
