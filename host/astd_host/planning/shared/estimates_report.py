"""What a report says of the estimates that it rests on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from astd_common.wording import listed
from astd_host.planning.shared.estimates import EstimatedInput, Estimates
from astd_host.planning.shared.fields import InputField
from astd_host.planning.shared.inputs import Inputs
from astd_host.reports import Report, Table


def with_estimates(report: Report, by_type: Mapping[str, Estimates], inputs: Inputs) -> Report:
    """Return `report` with a table of each type's estimates. Those of no single type have the name ""."""
    tables = [_table(name, estimates, inputs) for name, estimates in by_type.items()]
    warnings = merge_notes({name: _warnings(estimates, inputs) for name, estimates in by_type.items()})
    assumptions = dict.fromkeys(text for estimates in by_type.values() for text in estimates.assumptions)
    return replace(
        report,
        parts=[*tables, *report.parts] if len(tables) == 1 else [*report.parts, *tables],
        warnings=[*report.warnings, *warnings],
        assumptions=[*report.assumptions, *assumptions],
    )


def merge_notes(notes_by_type: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each note once, led by the types that it holds for unless it holds for all."""
    types_by_note = defaultdict[str, list[str]](list)
    for name, notes in notes_by_type.items():
        for note in notes:
            types_by_note[note].append(name)
    merged = []
    for note, names in types_by_note.items():
        holds_for_some = any(names) and len(names) < len(notes_by_type)
        merged.append(f"{listed(filter(None, names), 6)}: {note}" if holds_for_some else note)
    return merged


def _table(type_name: str, estimates: Estimates, inputs: Inputs) -> Table:
    fields = {field.name: field for field in inputs.fields}
    rows = []
    for estimate in estimates.found:
        field = fields[estimate.name]
        value = field.written(estimate.value, 4)
        if estimate.key in inputs.given:
            value += " (not used)"
        rows.append([inputs.names.heading(estimate.name), value, _range(estimate, field), estimate.basis])
    for_type = f" for {type_name}" if type_name else ""
    title = f"Estimated{for_type} from {estimates.scope}"
    return Table(title, ["Input", "Estimate", "95 % range", "Based on"], rows)


def _range(estimate: EstimatedInput, field: InputField) -> str:
    """Return an estimate's interval, such as "8 to 12 days", with a unit that both ends share only once."""
    if estimate.interval is None:
        return ""
    low, high = (field.written(end, 3) for end in estimate.interval)
    low_number, _, low_unit = low.partition(" ")
    _, _, high_unit = high.partition(" ")
    return f"{low_number if low_unit == high_unit else low} to {high}"


def _warnings(estimates: Estimates, inputs: Inputs) -> list[str]:
    warnings = [caution.worded(inputs.names) for caution in estimates.cautions]
    thin = [each.name for each in estimates.found if each.is_thin and each.key not in inputs.given]
    if thin:
        names = listed(inputs.names[name] for name in thin)
        warnings.append(f"Few records lie behind the estimates of {names}; try the ends of their ranges too.")
    return warnings
