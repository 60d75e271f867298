"""The keys of an instrument's table, and those of a parameter's table that say how to read it."""

import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from astd_common.durations import Seconds
from astd_common.tomlfile import keys_of
from astd_common.wire.quality import Quality

DataType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
# Spans of values, each as its lowest and its highest.
Ranges = tuple[tuple[float, float], ...]
_NO_TIME = Seconds(0)
_USUAL_TIMEOUT = Seconds(2)


class InstrumentSettings(msgspec.Struct, frozen=True):
    """The keys of one instrument, with its profile applied."""

    protocol: str = "scpi"
    address: str = ""
    profile: str | None = None
    timeout: Seconds = _USUAL_TIMEOUT
    calibration_due: datetime.date | None = None
    # The link.
    baud: Annotated[int, Meta(ge=50, le=12_000_000)] = 9600
    framing: str = "8N1"
    flow_control: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] = "none"
    boot_delay: Seconds = _NO_TIME
    write_pause: Seconds = _NO_TIME
    gpib_address: Annotated[int, Meta(ge=0, le=30)] | None = None
    visa_library: str | None = None
    device_id: Annotated[int, Meta(ge=0, le=255)] = 1
    # The shape of a reply.
    read_terminator: str = "\n"
    write_terminator: str = "\n"
    max_reply: Annotated[int, Meta(ge=64, le=20_000_000)] = 65_536
    reply_lines: Annotated[int, Meta(ge=1, le=100)] = 1
    command_lines: Annotated[int, Meta(ge=0, le=100)] = 0
    acknowledge: str | None = None
    prompt: bool = False
    echo: bool = False
    ignore: str = ""
    # The conversation.
    setup: tuple[str, ...] = ()
    identity: str | None = None
    identity_query: str | None = None
    error_query: str | None = None
    defaults: tuple[dict[str, Any], ...] = ()
    options: dict[str, Any] = {}
    # The places of the keys above are public, so new ones go at the end.
    keep_open: bool = True
    reply_length: Annotated[int, Meta(ge=1)] | None = None
    reply_gap: Seconds | None = None
    # Logging in.
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    # SNMP.
    version: Literal["1", "2c", "3"] | None = None
    community: str | None = None
    community_file: str | None = None
    auth_protocol: Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"] = "sha"
    privacy_protocol: Literal["des", "aes", "aes192", "aes256", "aes192c", "aes256c"] = "aes"
    privacy_password_file: str | None = None
    context: str = ""
    # A command.
    command: tuple[str, ...] = ()
    exit_statuses: tuple[int, ...] = (0,)
    working_folder: str | None = None
    # More on logging in.
    token_file: str | None = None
    legacy_tls: bool = False


class Source(msgspec.Struct, frozen=True):
    """The keys that say how to read one parameter."""

    query: str = ""
    before: tuple[str, ...] = ()
    settle: Seconds = _NO_TIME
    # Finding the number in a reply.
    field: Annotated[int, Meta(ge=1)] | Annotated[str, Meta(min_length=1)] | None = None
    separator: Annotated[str, Meta(min_length=1)] | None = None
    decimal_comma: bool = False
    pattern: str | None = None
    format: str | None = None
    # Its meaning.
    unit: str = ""
    reply_unit: str | None = None
    implied_decimals: Annotated[int, Meta(ge=0, le=18)] = 0
    scale: float = 1.0
    offset: float = 0.0
    multiplier_query: str | None = None
    # Its quality.
    sentinels: bool = True
    overload: tuple[float, ...] | None = None
    no_value: tuple[float, ...] | None = None
    replies: dict[str, Quality] = {}
    statuses: dict[str, Quality] = {}
    status_query: str | None = None
    status_bits: dict[str, Quality] = {}
    # Modbus.
    register: Annotated[int, Meta(ge=0, le=65_535)] | None = None
    register_type: Literal["holding", "input", "coil", "discrete"] = "holding"
    data_type: DataType = "uint16"
    word_order: Literal["big", "little"] | None = None
    byte_order: Literal["big", "little"] = "big"
    options: dict[str, Any] = {}
    # The places of the keys above are public, so new ones go at the end.
    json: str | None = None
    metric: str | None = None
    line: Literal["last"] | None = None
    max_age: Seconds | Literal["off"] | None = None
    valid_range: tuple[float, float] | None = None
    multipliers: dict[str, float] | None = None
    entity_sensor: bool = False
    # These are no keys: they say that the keys given leave the meaning of a reply in doubt.
    refusal: str | None = None
    sign_unknown: bool = False
    # Keys again.
    row: Annotated[str, Meta(min_length=1)] | None = None
    row_names: str | None = None
    schema: Literal["redfish", "smartctl"] | None = None
    physical_ranges: Ranges = ()
    # No keys either: the unit that the profile gives the reply, and whether that reply is a page, message,
    # file or program's output, and so has not crossed an instrument's cable.
    profile_unit: str = ""
    is_document: bool = False

    def __hash__(self) -> int:
        # Tables cannot be hashed, and these few keys tell nearly all sources apart.
        return hash(
            (self.query, self.before, self.field, self.pattern, self.register, self.json, self.metric)
        )

    def scaled(self, value: float) -> float:
        """Return `value` with scale and offset applied."""
        return value * self.scale + self.offset


SOURCE_KEYS = frozenset(keys_of(Source)) - {"refusal", "sign_unknown", "profile_unit", "is_document"}
