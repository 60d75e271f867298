"""What a user may say about a file that is to be learnt."""

from dataclasses import dataclass, field

from astd_common.tables import TableOptions


@dataclass(frozen=True, kw_only=True)
class LearnOptions:
    # The rack's name for the one parameter to learn; None for all that the file has.
    parameter: str | None = None
    # The file's names for the parameter and for the unit, where they are not the rack's.
    file_parameter: str | None = None
    file_unit: str | None = None
    time_unit: str | None = None
    # The Unix time of each unit's last reading, for a file whose times are ages.
    until: float | None = None
    # Whether a sudden return to nominal is taken for a maintenance.
    splits: bool = True
    table: TableOptions = field(default_factory=TableOptions)
