"""What a report says of the estimates that it rests on."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from astd_common.wording import listed
from astd_host.planning.shared.estimates import EstimatedInput, Estimates
from astd_host.planning.shared.fields import InputField
from astd_host.reports import Report, Table


def with_estimates(
    report: Report, by_type: Mapping[str, Estimates], fields: Sequence[InputField], given: Collection[str]
) -> Report:
    """Estimates that are not of one type among several have the name "". `given` are keys of inputs."""
    by_name = {one.name: one for one in fields}
    tables = [_table(name, estimates, by_name, given) for name, estimates in by_type.items()]
    assumptions = dict.fromkeys(text for estimates in by_type.values() for text in estimates.assumptions)
    return replace(
        report,
        parts=[*tables, *report.parts] if len(tables) == 1 else [*report.parts, *tables],
        warnings=[*report.warnings, *by_whom({name: _warnings(own, given) for name, own in by_type.items()})],
        assumptions=[*report.assumptions, *assumptions],
    )


def _table(
    name: str, estimates: Estimates, fields: Mapping[str, InputField], given: Collection[str]
) -> Table:
    def row(one: EstimatedInput) -> list[str]:
        written = fields[one.name].written
        ends = [written(end, 3) for end in one.interval or ()]
        if ends and ends[0].partition(" ")[2] == ends[1].partition(" ")[2]:
            ends[0] = ends[0].partition(" ")[0]
        value = written(one.value, 4) + " (not used)" * (one.key in given)
        return [f"--{one.name}", value, " to ".join(ends), one.basis]

    title = f"Estimated{f' for {name}' if name else ''} from {estimates.scope}"
    return Table(title, ["Input", "Estimate", "95 % range", "Based on"], list(map(row, estimates.found)))


def by_whom(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, led by the types that it holds for unless it holds for all."""
    holders = defaultdict[str, list[str]](list)
    for name, texts in notes.items():
        for text in texts:
            holders[text].append(name)
    return [
        f"{listed(filter(None, names), 6)}: {text}" if any(names) and len(names) < len(notes) else text
        for text, names in holders.items()
    ]


def _warnings(estimates: Estimates, given: Collection[str]) -> list[str]:
    thin = listed(f"--{one.name}" for one in estimates.found if one.is_thin and one.key not in given)
    caution = f"Few records lie behind the estimates of {thin}; try the ends of their ranges too."
    return [*estimates.warnings, caution] if thin else estimates.warnings
