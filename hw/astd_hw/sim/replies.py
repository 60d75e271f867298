"""Writes the reply that a group of parameters expects, in the first form that all of them can read."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from astd_common.units import convert
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.metrics import parse_selector, write_selector
from astd_hw.parsing.numbers import SCPI_NAN
from astd_hw.parsing.patterns import value_group
from astd_hw.parsing.reply import parse_reply
from astd_hw.parsing.smartctl import unit_of, wants_normalised
from astd_hw.parsing.values import configured_unit, unit_to_convert_from
from astd_hw.sim.dialects import Dialect
from astd_hw.sim.documents import document_with, schema_document
from astd_hw.sim.faults import spoil
from astd_hw.sim.patterns import example_of

_SAMPLE = 12.0
# Ways of writing a number, the finest first. "" is as many decimals as it needs, and no exponent.
_STYLES = [
    "",
    "+.8E",
    *(f"{sign}.{digits}{kind}" for digits in range(9, -1, -1) for kind in "Ef" for sign in ("+", "")),
]


class SimulatedValue(NamedTuple):
    """One parameter or signal. `value` gives what the agent should read, after scale and offset.

    Infinity is sent as an overload, and NaN as a missing measurement.
    """

    name: str
    instrument: str
    source: Source
    value: Callable[[], float]

    def unscaled(self) -> float:
        """Return the present value as it is before scale and offset."""
        return (self.value() - self.source.offset) / self.source.scale


def in_unit_of_reply(value: float, source: Source) -> float:
    """Return a value in the unit that the device sends, where the source converts from that one."""
    known_unit = source.profile_unit
    if source.schema == "smartctl" and source.json is None and not wants_normalised(source):
        known_unit = unit_of(str(source.field))
    unit = unit_to_convert_from(known_unit, source) if known_unit and math.isfinite(value) else None
    converted = convert(value, configured_unit(source), unit) if unit else None
    return value if converted is None else converted


class ReplyWriter:
    """Writes the one reply from which all the values of a group are read."""

    def __init__(
        self, group: Sequence[SimulatedValue], dialect: Dialect | None = None, lines: int | None = None
    ) -> None:
        """Choose the reply's form. It has exactly that many `lines`, or any number if that is None."""
        self._values = list(group)
        self._dialect = dialect
        self._lines = lines
        self._sources = [one.source for one in self._values]
        # The format of a number, and what stands between the texts of two patterns.
        self._style = ""
        self._joint = " "
        self._in_dialect = False
        self.fits = self._choose_form()

    @property
    def names(self) -> str:
        return ", ".join(one.name for one in self._values)

    def write(self, fault: str = "") -> float | str:
        """Return the reply, or a number for the dialect to write."""
        if self._in_dialect and self._dialect:
            return self._values[0].unscaled()
        values = [spoil(one.unscaled(), fault) for one in self._values]
        if not self.fits:
            return repr(values[0])
        return self._reply(values, "HZ" if fault == "wrong-unit" else "")

    def _choose_form(self) -> bool:
        """Find a form in which sample values read back right, and return whether there is one."""
        samples = [_SAMPLE + index for index in range(len(self._sources))]
        if dialect := self._dialect:
            has_multiplier = self._sources[0].multiplier_query in dialect.fixed
            expected = _SAMPLE * (dialect.factor if has_multiplier else 1)
            self._in_dialect = self._lines == 1 and self._reads_as(dialect.write(_SAMPLE), [expected])
            if self._in_dialect:
                return True
        for style, joint in itertools.product(_STYLES, " \n"):
            self._style = style
            self._joint = joint
            with contextlib.suppress(LookupError, TypeError, ValueError):
                reply = self._reply(samples)
                if self._lines in (None, reply.count("\n") + 1) and self._reads_as(reply, samples):
                    return True
        return False

    def _reads_as(self, reply: str, values: list[float]) -> bool:
        # One byte is left for a sign.
        if self._dialect and 0 < self._dialect.length <= len(reply):
            return False
        # The samples may be values that the keys rule out.
        any_value = {"valid_range": (-math.inf, math.inf), "no_value": (), "overload": (), "refusal": None}
        sources = [replace(one, **any_value) for one in self._sources]
        read = [parse_reply(reply.encode(), source).value for source in sources]
        return len(read) == len(values) and all(
            found is not None and math.isclose(found, value, rel_tol=1e-3)
            for found, value in zip(read, values, strict=True)
        )

    def _reply(self, values: list[float], unit: str = "") -> str:
        pairs = [
            (source, in_unit_of_reply(value, source))
            for source, value in zip(self._sources, values, strict=True)
        ]
        if all(source.json or source.schema for source in self._sources):
            by_schema = [(source, _json_number(source, value)) for source, value in pairs if not source.json]
            by_path = [
                (source.json, self._in_json(source, value, unit)) for source, value in pairs if source.json
            ]
            return document_with(by_path, schema_document(by_schema))
        lines = [_series(source, value) for source, value in pairs if source.metric]
        texts = [(source, self._number(source, value) + unit) for source, value in pairs if not source.metric]
        if texts:
            lines.append(_text(texts, self._joint))
        reply = "\n".join(lines)
        missing_lines = (self._lines or 1) - reply.count("\n") - 1
        return reply + "\nOK" * missing_lines

    def _in_json(self, source: Source, value: float, unit: str) -> float | str | None:
        if source.pattern or source.field or source.format or source.decimal_comma or unit:
            return _text([(source, self._number(source, value) + unit)], self._joint)
        return _json_number(source, value)

    def _number(self, source: Source, value: float) -> str:
        if source.implied_decimals:
            return f"{_finite(value * 10.0**source.implied_decimals):.0f}"
        value = _finite(value)
        text = format(value, self._style) if self._style else format(Decimal(f"{value:.8e}"), "f")
        return text.replace(".", ",") if source.decimal_comma else text


def _json_number(source: Source, value: float) -> float | None:
    return None if math.isnan(value) else _finite(value * 10.0**source.implied_decimals)


def _finite(value: float) -> float:
    """Return `value`, or SCPI's number for it if it is infinite or NaN."""
    return SCPI_NAN if math.isnan(value) else max(-9.9e37, min(value, 9.9e37))


def _series(source: Source, value: float) -> str:
    """Return a line of Prometheus text that the source's selector fits."""
    name, conditions = parse_selector(source.metric or "")
    labels = {}
    for label, operator, text in conditions:
        if operator in ("=", "=~"):
            labels[label] = example_of(text, {}) if operator == "=~" else text
        else:
            labels.setdefault(label, "other")
    return f"{write_selector(name, labels)} {value * 10.0**source.implied_decimals!r}"


def _text(numbers: list[tuple[Source, str]], joint: str) -> str:
    """Return text that holds each number: the fields, into which each pattern fits or adds its own text."""
    text = _fields([(source, number) for source, number in numbers if not source.pattern])
    for source, number in numbers:
        if not source.pattern:
            continue
        pattern = re.compile(source.pattern, re.MULTILINE)
        group = value_group(pattern)
        taken = _fields([(source, number)]) if source.field else number
        if found := pattern.search(text):
            text = text[: found.start(group)] + taken + text[found.end(group) :]
            continue
        good = [status for status, quality in source.statuses.items() if quality is Quality.GOOD]
        named = {"status": good[:1], "unit": [(source.reply_unit or source.unit).removeprefix("°")]}
        groups = {
            pattern.groupindex[name]: texts[0]
            for name, texts in named.items()
            if texts and name in pattern.groupindex
        }
        own = example_of(source.pattern, {**groups, group: taken}) if group else taken
        text = joint.join(filter(None, (text, own)))
    return text


def _fields(numbers: list[tuple[Source, str]]) -> str:
    """Return a list with each number at its field's place or under its name."""
    if not numbers:
        return ""
    places = {source.field or 1: number for source, number in numbers}
    last = max((place for place in places if isinstance(place, int)), default=0)
    fields = [places.get(place, "0") for place in range(1, min(last, 10_000) + 1)]
    fields += [f"{place}={text}" for place, text in places.items() if isinstance(place, str)]
    first = numbers[0][0]
    return (first.separator or (";" if first.decimal_comma else ",")).join(fields)
