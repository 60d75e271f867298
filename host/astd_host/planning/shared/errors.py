"""The planners' errors. Each names the inputs at fault, so that a form can mark them."""

from collections.abc import Sequence

from astd_common.errors import InputError, SettingError
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.fields import InputField


class BadInputsError(SettingError):
    """Several inputs cannot be read. As a SettingError, this is the first of them."""

    def __init__(self, errors: Sequence[SettingError]) -> None:
        super().__init__(errors[0].key, errors[0].problem)
        self.errors = errors


class BadTableError(InputError):
    """The table that was given for the input `name` cannot be used."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


class MissingInputsError(InputError):
    """The `fields` are needed and not given. The message is for the command line."""

    def __init__(self, fields: Sequence[InputField], estimates: Estimates | None = None) -> None:
        lines = ["these inputs are missing:" if len(fields) > 1 else "this input is missing:"]
        for field in fields:
            line = f"  --{field.name}: {field.help}"
            if estimates and field.name in estimates.unknown:
                line += f" Not in the fleet store: {estimates.unknown[field.name]}."
            lines.append(line)
        if estimates and estimates.found:
            pooled = ", all types together" if estimates.by_type else ""
            lines.append(f"Estimated from {estimates.scope}{pooled}:")
            lines += [f"  --{each.name} {each.value:.5g}: from {each.basis}" for each in estimates.found]
        super().__init__("\n".join(lines))
        self.fields = fields


class OfOneTypeError(InputError):
    """The `cause` holds for one type among several."""

    def __init__(self, type_name: str, cause: InputError) -> None:
        super().__init__(f"type {type_name}: {cause}")
        self.type_name = type_name
        self.cause = cause
