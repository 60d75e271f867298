"""The fund's first two stages: groups of parameters, and the cheapest types that serve them."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund.model.cover import Cover, cheapest_cover, greedy_cover
from astd_host.planning.fund.model.matching import compatibility, group_parameters
from astd_host.planning.fund.tables import (
    LIMITS,
    InstrumentType,
    Parameter,
    celsius,
    errors_of,
    limit_text,
    unit_of,
)
from astd_host.planning.shared.errors import BadTableError
from astd_host.planning.shared.results import shortened
from astd_host.reports import Cell, Table

MAX_GROUPS = 2000
_MOST_COLUMNS = 12
_STDOUT = 1
_GREEDY = "Best value first takes one type after another, each time the cheapest for the groups that it adds."


@dataclass(frozen=True)
class ParameterGroup:
    """`able` are the types that can serve it; of the cover, `server` is the cheapest among them."""

    number: int
    members: list[Parameter]
    able: list[str]
    server: str | None

    @property
    def names(self) -> str:
        return listed((member.name for member in self.members), most=4)

    @property
    def demand(self) -> str:
        """Return what the group requires of an instrument, in words."""
        row = self.members[0].row
        unit = unit_of(row)
        error, relative = errors_of(row)
        errors = []
        if error:
            errors.append(f"{number(error, 6)} {unit}")
        if relative:
            errors.append(f"{number(100 * relative)} %")
        temperatures = [
            f"{end} {number(degrees)}"
            for end, key in (("from", "coldest"), ("to", "hottest"))
            if (degrees := celsius(row, key)) is not None
        ]
        requirements = [
            f"{row['quantity']} {number(row['low'], 6)} to {number(row['high'], 6)} {unit}".strip(),
            f"±{' + '.join(errors) or 0}".strip(),
            f"{' '.join(temperatures)} °C" if temperatures else "",
            *(limit_text(row, key) for key in LIMITS),
            row["conditions"],
        ]
        return ", ".join(filter(None, requirements))


class Coverage:
    """Which types can serve which groups of parameters, and the cheapest choice that serves them all."""

    def __init__(self, parameters: list[Parameter], types: list[InstrumentType], costs: list[float]) -> None:
        spans = group_parameters(parameter.span for parameter in parameters)
        if len(spans) > MAX_GROUPS:
            raise BadTableError(
                "parameters",
                f"the parameters fall into {len(spans):,} groups, and the limit is {MAX_GROUPS:,}; "
                "plan some quantities apart",
            )
        self.names = [each.name for each in types]
        self.matrix = compatibility(list(spans), [each.spans for each in types])
        with _solver_silenced():
            self.best = cheapest_cover(self.matrix, costs)
        self.greedy = greedy_cover(self.matrix, costs)
        cheapest_first = sorted(self.best.types, key=lambda column: costs[column])
        self.groups = [
            ParameterGroup(
                number=index + 1,
                members=[parameters[position] for position in positions],
                able=[self.names[column] for column in can_serve.nonzero()[0]],
                server=next((self.names[column] for column in cheapest_first if can_serve[column]), None),
            )
            for index, (positions, can_serve) in enumerate(zip(spans.values(), self.matrix, strict=True))
        ]
        self.unserved = [group for group in self.groups if not group.server]

    def in_use(self, name: str) -> int | None:
        """Return how many instruments of a type are in use, or None unless all its parameters say."""
        counts = [member.in_use for group in self.groups if group.server == name for member in group.members]
        return None if None in counts else sum(filter(None, counts))

    def sentence(self) -> str:
        if not self.best.types:
            return "No type in the catalogue can serve any group of parameters."
        served = len(self.groups) - len(self.unserved)
        share = f"{served:,} of the" if self.unserved else "the"
        found = " found" if self.best.gap else ""
        return (
            f"The cheapest choice of types{found} for {share} "
            f"{counted(len(self.groups), 'group')} of parameters is {listed(self._named(self.best), 6)}, "
            f"at {number(self.best.cost)} for one of each."
        )

    def warnings(self) -> list[str]:
        warnings = []
        if self.unserved:
            groups = (f"group {group.number} ({group.names}: {group.demand})" for group in self.unserved)
            warnings.append(
                f"No type can serve {listed(groups, most=20)}. Add one that can to the catalogue."
            )
        if self.best.gap:
            warnings.append(
                "The search for the cheapest choice of types ran out of time. None is cheaper than "
                f"{number(self.best.bound)}, which is {percent(self.best.gap)} less."
            )
        return warnings

    def tables(self) -> list[Table]:
        covers: list[list[Cell]] = [
            [
                "Best found" if self.best.gap else "Cheapest",
                listed(self._named(self.best), 40),
                self.best.cost,
            ],
            ["Best value first", listed(self._named(self.greedy), 40), self.greedy.cost],
        ]
        groups: list[list[Cell]] = [
            [group.number, group.names, group.demand, group.server or "NOTHING"] for group in self.groups
        ]
        return [
            Table("Choices of types", ["Choice", "Types", "Cost of one each"], covers, [0], _GREEDY),
            shortened(
                Table("Groups of parameters", ["Group", "Parameters", "Requirement", "Served by"], groups)
            ),
            shortened(self._matrix_table()),
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            "groups": [
                {
                    "group": group.number,
                    "parameters": [member.name for member in group.members],
                    "demand": group.demand,
                    "served_by": group.server,
                }
                for group in self.groups
            ],
            "types": self.names,
            "matrix": self.matrix.astype(int).tolist(),
            "unserved_groups": [group.number for group in self.unserved],
            "cover": {"types": self._named(self.best), "cost": self.best.cost, "gap": self.best.gap},
            "greedy": {"types": self._named(self.greedy), "cost": self.greedy.cost},
        }

    def _named(self, cover: Cover) -> list[str]:
        return [self.names[column] for column in cover.types]

    def _matrix_table(self) -> Table:
        title = "Which type can serve which group"
        if len(self.names) > _MOST_COLUMNS:
            return Table(
                title,
                ["Group", "Types"],
                [[group.number, listed(group.able) or "none"] for group in self.groups],
            )
        marks: list[list[Cell]] = [
            [group.number, *("yes" if name in group.able else "-" for name in self.names)]
            for group in self.groups
        ]
        return Table(title, ["Group", *self.names], marks)


@contextmanager
def _solver_silenced() -> Iterator[None]:
    """Discard standard output meanwhile. HiGHS may print a debugging line from C, which would spoil JSON."""
    kept = os.dup(_STDOUT)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDOUT)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, _STDOUT)
        os.close(kept)
