"""The inputs of a repair with many defects, and the growth that past times show."""

from statistics import geometric_mean

from astd_common.errors import SettingError
from astd_common.tables import Column, UserTable, read_table
from astd_common.wording import counted, number
from astd_host.planning.repair.model import DEFECTS, ELEMENTS, GROWTH, VISIBLE, estimate_growth
from astd_host.planning.shared.fields import InputField, TableInput, chance_field, grouped, minutes_field
from astd_host.planning.shared.inputs import Inputs, notes_of
from astd_host.planning.shared.model.bounds import POSITIVE
from astd_host.planning.shared.model.times import minutes_text

FIELDS = (
    *grouped(
        "Unit and crew",
        InputField("elements", "Elements", "Components in the unit.", ELEMENTS, example="1000"),
        InputField(
            "defects", "Defects", "Defects expected, up to 10 % of the elements.", DEFECTS, example="50"
        ),
        InputField("crew", "Crew", "People who work at once.", DEFECTS, example="4"),
        chance_field(
            "check-reliability",
            "Check reliability",
            "The chance that a check is read correctly.",
            example="0.99",
        ),
        chance_field(
            "instrument-reliability",
            "Instrument reliability",
            "The chance that the instrument is sound.",
            example="0.95",
        ),
        minutes_field(
            "first-defect-time",
            "Time to the first defect",
            "Minutes that inspection takes to find the first.",
            example="1",
        ),
        InputField(
            "growth",
            "Growth",
            "How many times longer each round of inspection takes than the last.",
            GROWTH,
            example="1.3",
        ),
        minutes_field("check-time", "Check time", "Minutes for one check with an instrument.", example="1"),
        minutes_field("fix-time", "Fix time", "Minutes to fix one defect.", example="3"),
    ),
    *grouped(
        "Options",
        InputField("visible", "Visible defects", "The most defects that inspection can see.", VISIBLE),
        InputField("no-zones", "No zones", "The unit cannot be split into zones, so choose joint search."),
        InputField("crews", "Crews to compare", "Crew sizes to compare, such as 2,4,6.", DEFECTS, many=50),
        InputField(
            "round-times",
            "Past round times",
            "Minutes of each round of one past inspection; they give the growth.",
            POSITIVE,
            "minutes",
            many=50,
        ),
    ),
)

PAST_TIMES = TableInput(
    "past-times",
    "Past inspection times",
    "A table of past inspections, which gives the growth: time, and optionally round and repair.",
    "repair,round,time (min)\nA,1,1.0\nA,2,1.2\nA,3,1.8\nA,4,2.2\nB,1,1.1\nB,2,1.5\nB,3,1.8\n",
)
_PAST_COLUMNS = (
    Column("time", "duration", ("minutes", "час", "время"), unit="min"),
    Column("round", "integer", ("defect", "number"), required=False),
    Column("repair", aliases=("job", "unit"), required=False),
)


# One past inspection: the number and the minutes of each round.
_Rounds = list[tuple[int, float]]


def with_past_times(inputs: Inputs) -> tuple[Inputs, list[str]]:
    """Return `inputs` with the growth and first time that past times show, and notes that say so.

    A growth or first time that was given stays.
    """
    repairs: list[_Rounds] = []
    notes = []
    if inputs["round_times"]:
        repairs.append(list(enumerate(inputs["round_times"], 1)))
    if PAST_TIMES.name in inputs.tables:
        with inputs.reading_table(PAST_TIMES.name) as source:
            table = read_table(source, _PAST_COLUMNS, inputs.options)
            repairs += _repairs_in(table)
        notes += notes_of(table, inputs.names)
    if not repairs:
        return inputs, []
    growth = estimate_growth(repairs)
    basis = f"{counted(sum(map(len, repairs)), 'past time')} of {counted(len(repairs), 'repair')}"
    if inputs["growth"] is not None:
        notes.append(f"The growth given is used; {basis} would give {number(growth)}.")
    elif growth > GROWTH.most:
        raise SettingError(
            "growth", f"{basis} give a growth of {growth:.3g}, which cannot be right; check them, or give it"
        )
    else:
        no_slower = "; the rounds got no slower, so 1 is used" if growth < 1 else ""
        notes.append(f"Growth {number(growth)}, from {basis}{no_slower}.")
        inputs = inputs.having(growth=max(1.0, growth))
    first_times = [time for rounds in repairs for round_number, time in rounds if round_number == 1]
    if inputs["first_defect_time"] is None and first_times:
        inputs = inputs.having(first_defect_time=geometric_mean(first_times))
        notes.append(f"In those, the first defect took {minutes_text(inputs['first_defect_time'])}.")
    return inputs, notes


def _repairs_in(table: UserTable) -> list[_Rounds]:
    by_name: dict[str, dict[int, float]] = {}
    for row in table.rows():
        rounds = by_name.setdefault(row["repair"], {})
        round_number = len(rounds) + 1 if row["round"] is None else row["round"]
        if not POSITIVE.least <= row["time"] <= POSITIVE.most:
            raise row.error("time", f"is out of range; give a time {POSITIVE}")
        if round_number in rounds:
            raise row.error("round", "stands twice; tell the repairs apart in a column named repair")
        rounds[round_number] = row["time"]
    return [sorted(rounds.items()) for rounds in by_name.values()]
