"""A planner's declaration, and the way from raw text and tables to its JSON result and report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from astd_common.errors import SettingError
from astd_common.tables import TableOptions
from astd_common.tables.spec import DecimalMark
from astd_common.tomlfile import suggest
from astd_host.planning.shared.errors import BadInputsError
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.estimates_report import with_estimates
from astd_host.planning.shared.fields import InputField, TableInput
from astd_host.planning.shared.inputs import Inputs, Source
from astd_host.planning.shared.names import FLAGS, InputNames
from astd_host.planning.shared.results import PlanResult

if TYPE_CHECKING:
    from astd_host.store import Store


@dataclass(frozen=True)
class Planner:
    """The command, its files and samples, the form and the API route all follow from this.

    `estimate` finds inputs in the fleet store, for one type or for all. `types` lists those to choose from.
    """

    name: str
    title: str
    question: str
    help: str
    fields: tuple[InputField, ...]
    plan: Callable[[Inputs], PlanResult]
    tables: tuple[TableInput, ...] = ()
    estimate: Callable[["Store", str | None], Estimates] | None = None
    types: Callable[["Store"], list[str]] = lambda store: store.fleet.types()

    def field_named(self, name: str) -> InputField:
        """Return the field of a name in any case, with dashes, underscores or spaces."""
        spelt = "-".join(name.lower().replace("_", " ").lstrip("- ").split())
        by_name = {field.name: field for field in self.fields}
        if spelt not in by_name:
            raise SettingError(name[:80], f"unknown input; {suggest(spelt[:80], by_name)}")
        return by_name[spelt]

    def run(
        self,
        values: Mapping[str, str],
        tables: Mapping[str, Source] | None = None,
        options: TableOptions | None = None,
        estimates: Estimates | None = None,
        mark: DecimalMark | None = None,
        names: InputNames = FLAGS,
    ) -> PlanResult:
        """Work out the plan for the texts in `values`, or raise an InputError.

        `mark` is the decimal mark of `values`, where that may differ from the tables'.
        """
        options = options or TableOptions()
        texts = {self.field_named(name).name: text for name, text in values.items() if text.strip()}
        given = self._parse(texts, mark or options.decimal)
        inputs = Inputs(self.fields, given, tables or {}, options, estimates, names)
        plan = self.plan(inputs)
        report = plan.report
        if stated := self._describe_given(texts, given):
            report = replace(report, assumptions=[f"Inputs: {stated}.", *report.assumptions])
        if estimates:
            report = with_estimates(report, plan.estimated or {"": estimates}, inputs)
        about_inputs = {key: value for key, value in inputs.as_json().items() if key not in plan.result}
        result = {**plan.result, **about_inputs, "warnings": list(report.warnings)}
        return replace(plan, result=result, report=report)

    def _parse(self, texts: Mapping[str, str], mark: DecimalMark | None) -> dict[str, Any]:
        """Return the values of `texts` by their keys, or raise an error that has every bad one."""
        values = {}
        errors = []
        for field in self.fields:
            try:
                if field.name in texts:
                    values[field.key] = field.parse(texts[field.name], mark)
            except SettingError as error:
                errors.append(error)
        if errors:
            raise BadInputsError(errors)
        return values

    def _describe_given(self, texts: Mapping[str, str], given: Mapping[str, Any]) -> str:
        """Return the inputs that differ from their defaults, as they were understood."""
        return "; ".join(
            f"{field.label.lower()} {field.written(given[field.key])}"
            for field in self.fields
            if field.name in texts and texts[field.name] != field.default and given[field.key] is not False
        )
