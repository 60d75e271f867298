"""Finds which of a file's series belong to which asset and parameter, by serial number or by name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from astd_agent.learning.options import LearnOptions
from astd_agent.learning.slots import Slot, SlotParameter
from astd_common.errors import InputError, SettingError
from astd_common.history.reader import HistoryFile
from astd_common.history.series import RowSeries, choose
from astd_common.tables.headers import name_and_unit
from astd_common.tomlfile import suggest
from astd_common.wording import listed


class Match(NamedTuple):
    """The series that hold one parameter's past. There are several if the unit went by several names."""

    slot: Slot
    parameter: str
    series: list[RowSeries]

    @property
    def settings(self) -> SlotParameter:
        return self.slot.parameters[self.parameter]


def match_series(file: HistoryFile, slots: Sequence[Slot], options: LearnOptions) -> list[Match]:
    """Return what the file holds for these assets. Raises InputError if that is nothing, or is unclear."""
    if options.file_unit is not None:
        owned = [(_only_slot(slots), _series_of_unit(file, options.file_unit))]
    else:
        owned = _series_by_slot(file, slots)
    if not owned and len(slots) == 1:
        # The file need not name the unit that the user has named.
        matches = _match_parameters(file, slots[0], file.series, options)
        _require_one_unit(file, matches)
        return matches
    if not owned:
        raise InputError(
            f"{file.table.name}: no asset has the name or serial number of any of its units "
            f"({_unit_names(file.series)}); name one asset, or give the serial numbers with `astd unit`"
        )
    matches = []
    unclear = []
    for slot, series in owned:
        try:
            matches += _match_parameters(file, slot, series, options)
        except InputError as error:
            unclear.append(error)
            file.notes.append(f"Left out {slot.label}: {error}.")
    if not matches:
        raise unclear[0]
    return matches


def _spelling(name: str) -> str:
    """Return one spelling for "TX 1", "tx_1" and "tx-1"."""
    return re.sub(r"[\W_]+", "-", name.casefold()).strip("-")


def _names_in(series: RowSeries) -> set[str]:
    """Return the names in a series' labels, such as "tx-1/bias (mA)", "101 <tx-1>" or "sensor.tx_1"."""
    names = set()
    for cell in series.unit:
        for form in (cell, name_and_unit(cell)[0]):
            names |= {form, form.removeprefix("sensor."), *re.split("[/<>]", form)}
    return set(map(_spelling, names)) - {""}


def _names_of(slot: Slot, name: str) -> list[str]:
    """Return an asset's name or serial number alone, and joined to each parameter as in tx_1_bias."""
    return [_spelling(name), *(_spelling(f"{name} {parameter}") for parameter in slot.parameters)]


def _unit_name(series: RowSeries) -> str:
    return "/".join(filter(None, series.unit))


def _unit_names(series: Sequence[RowSeries]) -> str:
    return listed(dict.fromkeys(_unit_name(one) or '""' for one in series), 6)


def _only_slot(slots: Sequence[Slot]) -> Slot:
    if len(slots) > 1:
        raise SettingError("unit", "it chooses the rows of one asset; name that asset")
    return slots[0]


def _series_of_unit(file: HistoryFile, name: str) -> list[RowSeries]:
    found = [one for one in file.series if _spelling(name) in {_spelling(_unit_name(one)), *_names_in(one)}]
    if not found:
        known = set(map(_unit_name, file.series))
        raise SettingError("unit", f"{file.table.name} has no unit {name!r}; {suggest(name, known)}")
    return found


def _series_by_slot(file: HistoryFile, slots: Sequence[Slot]) -> list[tuple[Slot, list[RowSeries]]]:
    """Return each slot that the file names, with its series. A serial number counts before a name."""
    by_name = defaultdict(list)
    for slot in slots:
        for name in _names_of(slot, slot.asset):
            by_name[name].append(slot)
    serials = _serials(file, slots, by_name)
    by_serial = defaultdict(list)
    for slot in slots:
        if serial := serials.get(slot.label):
            for name in _names_of(slot, serial):
                by_serial[name].append(slot)
    owned: dict[str, list[RowSeries]] = defaultdict(list)
    unknown = []
    ambiguous = []
    for series in file.series:
        names = _names_in(series)
        owners = _slots_called(names, by_serial)
        # Rows with a slot's name and another serial number are of a unit that has left it.
        if not owners and not serial_in(file, series):
            owners = [slot for slot in _slots_called(names, by_name) if _is_on_rack(file, series, slot)]
        if len(owners) > 1:
            owners = [slot for slot in owners if _spelling(slot.agent) in names] or owners
        if len(owners) == 1:
            owned[owners[0].label].append(series)
        elif owners:
            ambiguous.append(series)
        else:
            unknown.append(series)

    if ambiguous:
        raise InputError(
            f"{file.table.name}: several assets go by the name {_unit_names(ambiguous)}; name one rack, or "
            'add a column "agent"'
        )
    if owned and unknown:
        file.notes.append(
            f"Left out, as no asset here has that name or serial number: {_unit_names(unknown)}."
        )
    return [(slot, owned[slot.label]) for slot in slots if slot.label in owned]


def _slots_called(names: set[str], index: dict[str, list[Slot]]) -> list[Slot]:
    """Return each slot once that has one of these names in the index."""
    return list({slot.label: slot for name in names for slot in index.get(name, ())}.values())


def _serials(file: HistoryFile, slots: Sequence[Slot], by_name: dict[str, list[Slot]]) -> dict[str, str]:
    """Return each slot's serial number by its label: the rack's word, or else that of its newest rows."""
    serials = {slot.label: slot.serial for slot in slots if slot.serial}
    taken = set(map(_spelling, serials.values()))
    numbered = [(series, serial) for series in file.series if (serial := serial_in(file, series))]
    for series, serial in sorted(numbered, key=lambda pair: file.last_time(pair[0]), reverse=True):
        for slot in _slots_called(_names_in(series), by_name):
            if (
                slot.label not in serials
                and _spelling(serial) not in taken
                and _is_on_rack(file, series, slot)
            ):
                serials[slot.label] = serial
                taken.add(_spelling(serial))
    return serials


def _is_on_rack(file: HistoryFile, series: RowSeries, slot: Slot) -> bool:
    """Return whether the rows name the slot's rack, or none."""
    agent = dict(zip(file.labels.units, series.unit, strict=False)).get("agent")
    return not agent or _spelling(agent) == _spelling(slot.agent)


def serial_in(file: HistoryFile, series: RowSeries) -> str | None:
    """Return the serial number that a series has beside its asset's name, if it has both."""
    cells = dict(zip(file.labels.units, series.unit, strict=False))
    return (cells.get("unit") or None) if cells.get("asset") else None


def _match_parameters(
    file: HistoryFile, slot: Slot, series: list[RowSeries], options: LearnOptions
) -> list[Match]:
    """Return the slot's parameters that these series hold: by name, or else the only one possible."""
    wanted = options.parameter
    pattern = options.file_parameter
    if wanted is None and pattern in slot.parameters:
        wanted = pattern
        pattern = None
    if wanted is not None and wanted not in slot.parameters:
        raise InputError(f"{slot.asset} has no parameter {wanted!r}; {suggest(wanted, slot.parameters)}")
    names = [wanted] if wanted else list(slot.parameters)

    if pattern is None:
        named = {name: [one for one in series if _is_of(one, slot, name)] for name in slot.parameters}
        if matches := [Match(slot, name, named[name]) for name in names if named[name]]:
            return matches
        series = [one for one in series if not any(_is_of(one, slot, name) for name in slot.parameters)]
        if not series:
            raise InputError(f"{file.table.name} has no readings of {slot.asset}/{wanted}")
    if len(names) > 1:
        raise InputError(
            f"{file.table.name} names none of the parameters of {slot.asset} ({listed(names)}); say which it "
            f"holds, as in {slot.asset}/{names[0]}"
        )
    scale = slot.parameters[names[0]].present_scale()
    fits = None if scale is None else lambda value: scale.level(value) < 1
    return [Match(slot, names[0], choose(file.table, series, pattern, fits, file.notes))]


def _is_of(series: RowSeries, slot: Slot, parameter: str) -> bool:
    """Return whether the file names this parameter of the slot for the series."""
    if series.parameter:
        return series.is_named(parameter)
    names = {_spelling(f"{owner} {parameter}") for owner in ("", slot.asset, slot.serial or "")}
    return not names.isdisjoint(_names_in(series))


def _require_one_unit(file: HistoryFile, matches: list[Match]) -> None:
    """Raise InputError unless the series are all of one unit. Columns named for parameters are."""
    series = [one for match in matches for one in match.series]
    is_several = any(len({one.unit for one in match.series}) > 1 for match in matches)
    if is_several or (file.labels.units and len({one.unit for one in series}) > 1):
        raise InputError(
            f"{file.table.name}: none of its units ({_unit_names(series)}) has the name or the serial number "
            f"of {matches[0].slot.asset}; choose one with --unit"
        )
