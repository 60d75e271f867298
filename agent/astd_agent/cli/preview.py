"""Says what a changed configuration would make due or failed at once."""

import contextlib

from astd_agent.config.model import AssetConfig, Config, ParameterConfig
from astd_agent.forecast.verdict import Severity, Verdict
from astd_agent.monitor.memory import AssetMemory, ParameterMemory
from astd_agent.monitor.reconfiguration import adapt_memory, changed_limits, describe_change
from astd_agent.monitor.upgrade import decode_memory
from astd_agent.store.archive import Archive
from astd_common.errors import AstdError, SettingError
from astd_common.wording import amount, listed, wear


def consequences(config: Config) -> list[str]:
    """Return a sentence for each changed limit, by the last readings in the database, which is only read."""
    sentences = []
    with contextlib.suppress(AstdError), Archive(config.database) as archive, archive.explaining_errors():
        for asset in config.assets.values():
            if stored := archive.recall(f"asset/{asset.was}") or archive.recall(f"asset/{asset.name}"):
                sentences += _consequences_for(asset, decode_memory(stored))
    return sentences


def first_nominal_note(config: Config) -> list[str]:
    """Return the note on nominal = "first", if any parameter has that."""
    names = [
        f"{asset.name}/{name}"
        for asset in config.assets.values()
        for name, parameter in asset.parameters.items()
        if parameter.keys.nominal == "first"
    ]
    if not names:
        return []
    return [
        f'nominal = "first" ({listed(names, 3)}) hides the wear that a unit already has. For one that is not '
        "new, write its value when new, or give the rack its records with `astd learn`"
    ]


def _consequences_for(asset: AssetConfig, memory: AssetMemory) -> list[str]:
    changes = changed_limits(memory, asset)
    sentences = []
    for name in dict.fromkeys(change.parameter for change in changes):
        what = ", ".join(describe_change(it).partition(": ")[2] for it in changes if it.parameter == name)
        outcome = _outcome(asset.parameters[name], memory.parameters[name])
        sentences.append(f"{asset.name}/{name}: {what}; {outcome}")
    return sentences


def _outcome(config: ParameterConfig, memory: ParameterMemory) -> str:
    adapt_memory(memory, config)
    if memory.judged is None or memory.nominal is None or memory.conversions:
        return "the next reading will show what that means"
    try:
        scale = config.scale(memory.nominal)
        maintain_at = config.maintain_at(scale)
    except SettingError as error:
        return f"its first nominal no longer fits ({error}), and the next reading would be tried in its place"
    level = scale.level(memory.judged)
    severity = Verdict(maintain_at).severity_of(level)
    where = f"at its last reading of {amount(memory.judged, config.source.unit)}, a wear of {wear(level)},"
    state = ("sound", "due for maintenance", "failed")[severity]
    if severity == memory.verdict.latch:
        return f"{where} it stays {state}"
    when = " at once" if severity > max(memory.verdict.latch, Severity.SOUND) else ""
    return f"{where} it would be {state}{when}"
