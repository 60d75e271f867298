"""Rebuilds an asset without its last entry: from the memory before that entry, and the readings since."""

from collections.abc import Iterable

from astd_agent.monitor.alerts import Notebook
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory, ParameterMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.upgrade import decode_memory
from astd_common.errors import InputError
from astd_common.wire.messages import LoggedReading, LoggedSignal
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

StoredReading = LoggedReading | LoggedSignal


def memory_without_entry(
    asset: AssetMonitor, before: AssetMemory, readings: Iterable[StoredReading], restores_service: bool
) -> AssetMemory:
    """Return the asset's memory as it would be had the entry never been made. Raises InputError.

    With `restores_service`, it also leaves or rejoins service as it was before the entry.
    """
    present = asset.memory
    for name, former in before.parameters.items():
        now_has = present.parameters.get(name, former)
        if (former.unit, former.source_scale) != (now_has.unit, now_has.source_scale):
            raise InputError(f"the unit or the scale of {name} has changed since")
    trial = AssetMonitor(asset.rack, asset.config, before, Notebook())
    if not (restores_service and before.in_maintenance):
        judge = _Rejudging(trial)
        for reading in readings:
            judge.take(reading)
    memory = decode_memory(trial.snapshot())
    for name, parameter in memory.parameters.items():
        parameter.limits_fit = present.parameters[name].limits_fit
        if not asset.parameters[name].config.is_manual:
            _keep_readability(parameter, present.parameters[name])
    # These do not depend on the entry. The alerts are brought in line by a review, which logs each change.
    memory.alerts = present.alerts
    memory.standby = present.standby
    memory.pause = present.pause
    memory.checks = present.checks
    memory.last_check = present.last_check
    memory.was = present.was
    memory.last_entry = None
    if not restores_service:
        memory.in_maintenance = present.in_maintenance
    return memory


def _keep_readability(memory: ParameterMemory, present: ParameterMemory) -> None:
    memory.unread_since = present.unread_since
    if present.quality is not Quality.GOOD:
        memory.value = present.value
        memory.quality = present.quality
        memory.detail = present.detail
        memory.time = present.time


class _Rejudging:
    """Passes stored readings through an asset as the daemon did, but with no instrument to ask again."""

    def __init__(self, asset: AssetMonitor) -> None:
        self._asset = asset
        self._keys = {(signal.asset, signal.name): signal.key for signal in asset.signals}
        self._signals = {key: Reading(None, Quality.NO_VALUE) for key in self._keys.values()}
        # The parameters whose last watch reading would have changed an alert, and so needs a second.
        self._doubted: set[str] = set()

    def take(self, stored: StoredReading) -> None:
        """Take the next reading, in the order in which they were stored."""
        is_good = stored.quality == Quality.GOOD and stored.value is not None
        reading = Reading(stored.value) if is_good else Reading(None, Quality.NO_VALUE)
        if isinstance(stored, LoggedSignal):
            if key := self._keys.get((stored.asset, stored.signal)):
                self._signals[key] = reading
            return
        parameter = self._asset.parameters.get(stored.parameter)
        time = stored.time.timestamp()
        if parameter is None or time < (parameter.verdict.read_at or 0.0) - 0.001:
            return
        if reading.value is not None:
            self._judge(parameter, time, reading.value, is_confirmed=stored.kind == "check")
        elif stored.quality == Quality.IDLE and self._asset.standby:
            parameter.set_resting(time, True)
        else:
            parameter.verdict.suspend(time)

    def _judge(self, parameter: ParameterMonitor, time: float, value: float, is_confirmed: bool) -> None:
        conditions = parameter.conditions.read(self._signals) if parameter.config.conditions else None
        sample = parameter.sample_of(value, conditions, Reading(value))
        parameter.count_toward_recovery(sample)
        if not is_confirmed and parameter.contradicts(sample):
            is_confirmed = parameter.name in self._doubted
            if not is_confirmed:
                self._doubted.add(parameter.name)
                return
        self._doubted.discard(parameter.name)
        if not is_confirmed:
            parameter.watch(time, sample)
        if is_confirmed or (parameter.verdict.must_last and parameter.verdict.settles_at <= time):
            parameter.check(time, sample)
