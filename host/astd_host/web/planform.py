"""A planner's form: what it holds, the address that brings it back, and how it names the inputs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from astd_common.tables import TableOptions
from astd_host.planning.shared.names import InputNames
from astd_host.planning.shared.planner import Planner
from astd_host.web.addresses import link
from astd_host.web.uploads import with_advice_for_a_page

# Well within what this server, and a proxy before it, takes.
_LONGEST_ADDRESS = 3500
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9.,])")
_DECIMAL_OPTIONS = {"point": TableOptions(decimal="point"), "comma": TableOptions(decimal="comma")}


class InputLabels(InputNames):
    """Names a planner's inputs by their labels on its form."""

    def __init__(self, planner: Planner) -> None:
        self._labels = {each.name: each.label for each in planner.fields}
        self._labels |= {table.name: table.label for table in planner.tables}
        self._labels["type"] = "Type"

    def __getitem__(self, name: str) -> str:
        return f"“{self._labels[name]}”"

    def heading(self, name: str) -> str:
        return self._labels.get(name, name)

    def from_reader(self, message: str) -> str:
        return with_advice_for_a_page(message)


@dataclass(frozen=True)
class PlanForm:
    """The state of a form.

    An address holds only the `file_names` of the tables, and only the names of inputs that are `too_long`.
    """

    planner: Planner
    values: Mapping[str, str] = field(default_factory=dict)
    from_fleet: bool = False
    type: str = ""
    decimal: str = ""
    file_names: Mapping[str, str] = field(default_factory=dict)
    too_long: tuple[str, ...] = ()

    @classmethod
    def read(cls, planner: Planner, entries: Mapping[str, str]) -> "PlanForm":
        """Return the form that a query or a form's entries describe."""
        entries = dict(entries)
        # `fleet=true` is how the API asks for estimates. Any other `fleet` is the shop's number of units.
        if entries.get("fleet") == "true":
            entries["from-fleet"] = entries.pop("fleet")
        typed = {each: entries.get(each.name, "").strip() for each in planner.fields}
        wants_fleet = any(entries.get(name) for name in ("from-fleet", "fill", "type"))
        return cls(
            planner,
            # A menu always sends something, and its default is no figure of the user's.
            values={each.name: text for each, text in typed.items() if text not in ("", each.default)},
            from_fleet=wants_fleet and planner.estimate is not None,
            type=entries.get("type", ""),
            decimal=entries.get("decimal", ""),
            file_names={
                table.name: name for table in planner.tables if (name := entries.get(f"table:{table.name}"))
            },
            too_long=tuple(
                each.name for each in planner.fields if each.name in entries.get("too-long", "").split()
            ),
        )

    @property
    def table_options(self) -> TableOptions | None:
        return _DECIMAL_OPTIONS.get(self.decimal)

    def address(self, **more: str) -> str:
        """Return the address that shows this form again."""
        values = dict(self.values)
        too_long = list(self.too_long)
        settings = {
            "from-fleet": "yes" if self.from_fleet else "",
            "type": self.type,
            "decimal": self.decimal,
            **{f"table:{table}": name for table, name in self.file_names.items()},
            **more,
        }
        while True:
            address = link(
                f"/plan/{self.planner.name}", **values, **settings, **{"too-long": " ".join(too_long)}
            )
            if len(address) <= _LONGEST_ADDRESS or not values:
                return address
            longest = max(values, key=lambda name: len(values[name]))
            del values[longest]
            too_long.append(longest)


def example_of(planner: Planner) -> dict[str, str]:
    return {each.name: each.example for each in planner.fields if each.example}


def comma_notes(planner: Planner, values: Mapping[str, str]) -> list[str]:
    """Return a note for each number such as 2,409, which a form reads as the pages write it: as thousands."""
    labels = InputLabels(planner)
    return [
        f"In {labels[each.name]}, the comma of {found[0]} was read as marking thousands."
        for each in planner.fields
        if each.kind not in ("integer", "list") and (found := _THOUSANDS.match(values.get(each.name, "")))
    ]
