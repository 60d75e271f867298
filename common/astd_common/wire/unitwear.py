"""What a unit takes along when it leaves its slot. A rack and the host can each make it."""

from typing import Annotated

from msgspec import Meta, Struct

from astd_common.wire.fields import MAX_PEER_POINTS, Name, Time

SecondsRun = Annotated[float, Meta(ge=0, le=1e10)]
Value = Annotated[float, Meta(ge=-1e50, le=1e50)]


class ParameterWear(Struct, kw_only=True, omit_defaults=True):
    """One parameter's present wear cycle. With no points, it is as new."""

    # In `unit`, like the values of the points. It counts only where the rack has nominal = "first".
    nominal: Value | None = None
    unit: str = ""
    # The seconds run in this cycle, and the value then at the reference conditions; oldest first.
    points: Annotated[list[tuple[SecondsRun, Value]], Meta(max_length=MAX_PEER_POINTS)] = []
    due: bool = False
    failed: bool = False


class UnitWear(Struct, kw_only=True, omit_defaults=True):
    """A parameter that is not listed is as new."""

    # When this was last true: the unit's last reading in a slot, its removal, or work on the shelf.
    time: Time
    in_service_since: Time | None = None
    last_maintenance: Time | None = None
    parameters: dict[Name, ParameterWear] = {}
