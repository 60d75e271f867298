"""How each simulated family writes its replies."""

import math
from dataclasses import dataclass, field, replace

from astd_hw.parsing.numbers import SCPI_NAN


@dataclass(frozen=True)
class Dialect:
    """How one family of instruments talks.

    `reading` is a format with `value`, `unit` and `count`. `profile` is the one that reads it.
    """

    query: str = "MEAS:VOLT:DC?"
    unit: str = "V"
    reading: str = "{value:+.8E}"
    # With none, SCPI's numbers for these are sent as readings.
    overload: str | None = None
    no_value: str | None = None
    # The reply to a bad query. With none, the instrument is silent and queues an error.
    error: str | None = None
    identity: str | None = None
    has_error_queue: bool = False
    terminator: str = "\n"
    prefix: str = ""
    prompt: str = ""
    echo: bool = False
    # How many of the numbers that it sends make one unit.
    factor: float = 1.0
    # A command without which it does not measure.
    needs: str | None = None
    streams: bool = False
    # The commands that it takes, besides those that select a channel, and its answer to each.
    commands: frozenset[str] = frozenset()
    command_reply: str | None = None
    # Replies are padded to this many bytes.
    length: int = 0
    command_ends: str = "\r\n\0"
    fixed: dict[str, str] = field(default_factory=dict)
    profile: str | None = None

    @property
    def settings(self) -> dict[str, str]:
        """The agent's keys for this instrument, but for its address."""
        return {"profile": self.profile} if self.profile else {"protocol": "scpi"}

    @property
    def source(self) -> dict[str, str]:
        """The agent's keys for reading its one parameter."""
        unit = self.unit.removesuffix("DC")
        return {"unit": unit} if self.streams else {"query": self.query, "unit": unit}

    def write(self, value: float, unit: str | None = None, count: int = 0) -> str:
        """Return the reply for `value`. Infinity is written as an overload, and NaN as no measurement."""
        if math.isnan(value):
            return self.no_value or self.write(SCPI_NAN)
        if math.isinf(value):
            return self.overload or self.write(math.copysign(9.9e37, value))
        return self.reading.format(
            value=value * self.factor, unit=self.unit if unit is None else unit, count=count
        )


# Each is read by the profile of its own name, unless it names another.
_FAMILIES = {
    "keysight-34401a": Dialect(
        identity="HEWLETT-PACKARD,34401A,0,11-5-2",
        has_error_queue=True,
        terminator="\r\n",
        needs="SYST:REM",
        profile="keysight-34401a-serial",
    ),
    "keysight-34970a": Dialect(
        query="READ?",
        unit="C",
        reading="{value:.8E} {unit},{count:013.3f},1003,0",
        identity="HEWLETT-PACKARD,34970A,0,13-2-2",
        has_error_queue=True,
    ),
    "keithley-2700": Dialect(
        query="READ?",
        unit="VDC",
        reading="{value:+.8E}{unit},+{count}.000SECS,+{count}RDNG#",
        overload="+9.9E37,+0.000SECS,+0RDNG#",
        identity="KEITHLEY INSTRUMENTS INC.,MODEL 2700,0000001,B09",
        has_error_queue=True,
    ),
    "keithley-2001": Dialect(
        query="READ?",
        unit="VDC",
        reading="{value:+.5E}N{unit},+{count}.000000SECS,+{count}RDNG#,00EXTCHAN",
        overload="+9.9E37OVDC,+0.000000SECS,+0RDNG#,00EXTCHAN",
        identity="KEITHLEY INSTRUMENTS INC.,MODEL 2001,0000001,B16",
        has_error_queue=True,
    ),
    "keithley-2400": Dialect(
        query=":MEASURE:CURRENT?",
        unit="A",
        reading="+1.000000E+00,{value:+.6E},+9.910000E+37,{count:+.6E},+1.945800E+04",
        overload="+1.000000E+00,+9.900000E+37,+9.910000E+37,+0.000000E+00,+1.945900E+04",
        no_value="+1.000000E+00,+9.910000E+37,+9.910000E+37,+0.000000E+00,+1.945800E+04",
        identity="KEITHLEY INSTRUMENTS INC.,MODEL 2400,0000001,C30",
        has_error_queue=True,
    ),
    "keithley-4200a": Dialect(
        query="TV1",
        reading="NAV {value:.4E}",
        overload="VAV 1.0000E+22",
        identity="KEITHLEY INSTRUMENTS,KI4200A,0000001,V1.8",
        terminator="\0",
    ),
    "fluke-45": Dialect(
        query="VAL1?",
        reading="{value:+.4E}",
        overload="+1E+9",
        no_value="!>",
        error="?>",
        identity="FLUKE, 45, 0000001, 1.6 D1.0",
        terminator="\r\n",
        prompt="=>\r\n",
        echo=True,
    ),
    "fluke-287": Dialect(
        query="QM",
        unit="VDC",
        reading="{value:.4E},{unit},NORMAL,NONE",
        overload="+9.99999999E+37,VDC,OL,NONE",
        no_value="+9.99999999E+37,VDC,BLANK,NONE",
        error="1",
        terminator="\r",
        prefix="0\r",
        fixed={"ID": "FLUKE 287,V1.16,00000001"},
    ),
    "fluke-8840a": Dialect(
        query="?",
        reading="{value:+.5E}",
        overload="-9.99999E+9",
        error="+1.0071E+21",
        terminator="\r\n",
    ),
    "fluke-7341": Dialect(
        query="t",
        unit="C",
        reading="t: {value:.2f} {unit}",
        terminator="\r\n",
        echo=True,
    ),
    "tektronix": Dialect(
        query="MEASU:IMM:VAL?",
        reading=":MEASUREMENT:IMMED:VALUE {value:.10E}",
        overload=":MEASUREMENT:IMMED:VALUE 9.9E37",
        identity="TEKTRONIX,TDS 2024C,C000001,CF:91.1CT FV:v24.26",
    ),
    "siglent": Dialect(
        query="C1:PAVA? MEAN",
        reading="C1:PAVA MEAN,{value:.6E}{unit}",
        no_value="C1:PAVA MEAN,****",
        identity="Siglent Technologies,SDS1104X-E,SDS0000001,8.2.6",
    ),
    "lakeshore": Dialect(
        query="KRDG? A",
        unit="K",
        reading="{value:+.4f}",
        identity="LSCI,MODEL336,0000001,2.9",
        terminator="\r\n",
        fixed={"RDGST? A": "000"},
    ),
    "lakeshore-421": Dialect(
        query="FIELD?",
        unit="G",
        reading="{value:+.1f}",
        overload="OL",
        no_value="OL",
        identity="LSCI,MODEL421,0,010100",
        terminator="\r\n",
        factor=1000,
        fixed={"FIELDM?": "m"},
    ),
    "oxford-ps120": Dialect(
        query="R0",
        unit="A",
        reading="R{value:+.0f}",
        overload="?R0",
        no_value="?R0",
        error="?R0",
        terminator="\r",
        factor=100,
    ),
    "mt-sics": Dialect(
        query="SI",
        unit="g",
        reading="S S {value:10.4f} {unit}",
        overload="S +",
        no_value="S I",
        error="ES",
        terminator="\r\n",
        fixed={"I4": 'I4 A "0000001"'},
    ),
    "koheron-ctl200": Dialect(
        query="vlaser",
        reading="{value:.5f}",
        no_value="nan",
        terminator="\r\n",
        prompt="\0>>",
        echo=True,
    ),
    "arduino": Dialect(
        query="t",
        unit="C",
        reading="{value:.4f}",
        overload="ovf",
        no_value="nan",
        terminator="\r\n",
        streams=True,
    ),
}
_MINIMAL = Dialect(identity="ASTD,SIM-1,0001,1.0")
DIALECTS = {
    "scpi": replace(_MINIMAL, has_error_queue=True),
    "minimal": _MINIMAL,
    "bare": Dialect(),
    **{name: replace(family, profile=family.profile or name) for name, family in _FAMILIES.items()},
}
