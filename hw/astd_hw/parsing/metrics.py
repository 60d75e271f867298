"""Takes one series out of Prometheus text by a selector such as fan_rpm{fan="2"}."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.parsing.decoding import document_text
from astd_hw.refusal import Refusal, Unmatched

MOST_SERIES = 10_000
LONGEST_LINE = 4096
# A device with no clock counts from 1970, so a stamp before the year 2000 is no date.
_YEAR_2000 = 946_684_800

# A page and a selector write a series alike. Any name may be quoted; a metric's then goes in the braces.
_NAME = r"[A-Za-z_:][A-Za-z0-9_:]*"
_QUOTED = r'"(?:\\.|[^"\\])*+"'
_CONDITION = rf"""\s*+([A-Za-z_]\w*|{_QUOTED})\s*+(=~|!~|!=|=)\s*+({_QUOTED}|'[^']*')\s*+"""
_SERIES = re.compile(
    rf"\s*+(?P<name>{_NAME})?\s*+(?:\{{(?:\s*+(?P<quoted_name>{_QUOTED})\s*+(?:,|(?=\}})))?"
    rf"(?P<labels>(?:{_CONDITION},)*(?:{_CONDITION})?)\s*+\}})?"
)
_LINE = re.compile(rf"^[ \t]*(?:({_NAME})(?=[ \t{{])|\{{[ \t]*({_QUOTED})).*", re.MULTILINE)
_SAMPLE = re.compile(
    r"\s*+(?P<value>[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf|infinity))"
    r"(?:\s+(?P<stamp>-?[0-9]{1,20}|[0-9]{9,20}\.[0-9]+))?(?:\s+#.*)?\s*+",
    re.IGNORECASE,
)
# Such as "1 200", which is more likely one number than a value and a stamp.
_SPACED_THOUSANDS = re.compile(r"\s*+-?[1-9][0-9]{0,2} [0-9]{3}\s*+")


class LabelCondition(NamedTuple):
    """One condition of a selector, such as fan="2"."""

    label: str
    operator: str
    text: str

    def holds(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.label, "")
        fits = re.fullmatch(self.text, value) is not None if "~" in self.operator else value == self.text
        return fits != self.operator.startswith("!")


class MetricSample(NamedTuple):
    """The value of one series, and the Unix time of its stamp if it has one."""

    value: float
    stamped_at: float | None


class _SeriesLine(NamedTuple):
    """One line of a page. Its `rest` holds the value, and is read only if the series is wanted."""

    labels: dict[str, str]
    rest: str
    text: str


class _Family:
    """The series of one metric, with an index by label, so that a selector need not look at them all."""

    def __init__(self, lines: list[str]) -> None:
        if len(lines) > MOST_SERIES:
            raise Refusal(
                Quality.GARBLED, f"there are over {MOST_SERIES} such series; ask for a smaller page"
            )
        self.series: list[_SeriesLine] = []
        self.unreadable: list[str] = []
        self._by_label: dict[tuple[str, str], list[_SeriesLine]] = {}
        for line in lines:
            try:
                series = _parse_line(line)
            except ValueError:
                self.unreadable.append(line)
                continue
            self.series.append(series)
            for label in series.labels.items():
                self._by_label.setdefault(label, []).append(series)

    def fitting(self, conditions: list[LabelCondition]) -> list[_SeriesLine]:
        """Return the series for which all the conditions hold."""
        exact = [(one.label, one.text) for one in conditions if one.operator == "=" and one.text]
        candidates = min((self._by_label.get(label, []) for label in exact), key=len, default=self.series)
        return [series for series in candidates if all(one.holds(series.labels) for one in conditions)]


class _MetricsPage:
    """A page, split by metric. A metric's lines are parsed when it is first asked for."""

    def __init__(self, text: str) -> None:
        self._lines: dict[str, list[str]] = {}
        self._families: dict[str, _Family] = {}
        for found in _LINE.finditer(text):
            self._lines.setdefault(found[1] or _unquoted(found[2]), []).append(found[0])
        # OpenMetrics, which ends so, counts seconds where Prometheus counts milliseconds.
        self._stamps_a_second = 1 if text.endswith("# EOF") else 1000

    @property
    def names(self) -> list[str]:
        return list(self._lines)

    def family(self, name: str) -> _Family:
        if name not in self._families:
            self._families[name] = _Family(self._lines.get(name, []))
        return self._families[name]

    def sample(self, series: _SeriesLine) -> MetricSample:
        """Return the value and the stamp of a series. Raises Refusal."""
        found = _SAMPLE.fullmatch(series.rest)
        if not found or _SPACED_THOUSANDS.fullmatch(series.rest):
            raise _not_prometheus(series.text)
        stamp = float(found["stamp"] or 0) / self._stamps_a_second
        return MetricSample(float(found["value"]), stamp if stamp >= _YEAR_2000 else None)


@lru_cache(maxsize=1)  # The parameters of one page are read one after another.
def _page(reply: bytes) -> _MetricsPage:
    return _MetricsPage(document_text(reply))


@lru_cache(maxsize=MOST_SERIES)
def parse_selector(selector: str) -> tuple[str, list[LabelCondition]]:
    """Return the metric's name, and the conditions on its labels. Raises SettingError."""
    with contextlib.suppress(ValueError, re.error):
        name, conditions, rest = _split_series(selector)
        for condition in conditions:
            condition.holds({})  # Compiles its regular expression.
        if not rest.strip():
            return name, conditions
    raise SettingError(
        "metric",
        "not a selector; write such as 'fan_rpm{fan=\"2\"}' or '{\"fan.rpm\"}', in single quotes",
    )


def select_metric(reply: bytes, selector: str) -> MetricSample:
    """Return the sample of the one series that fits `selector`. Raises Refusal."""
    name, conditions = parse_selector(selector)
    page = _page(reply)
    family = page.family(name)
    fitting = family.fitting(conditions)
    # A line that cannot be read spoils only a selector that may have meant it.
    for line in family.unreadable:
        if not fitting or all(one.text in line for one in conditions if one.operator == "="):
            raise _not_prometheus(line)
    if len(fitting) == 1:
        return page.sample(fitting[0])
    examples = ", ".join(write_selector(name, series.labels) for series in (fitting or family.series)[:2])
    if fitting:
        raise Refusal(
            Quality.AMBIGUOUS, f"{len(fitting)} series fit, such as {examples}; add labels to metric"
        )
    there_are = f", but there is {examples}" if examples else ""
    raise Unmatched(f"no series fits {selector}{there_are}; check the device, and metric", Quality.NO_VALUE)


def series_in(reply: bytes) -> Iterator[tuple[str, float]]:
    """Yield the selector and the value of each series. Raises Refusal if the page is no Prometheus text."""
    page = _page(reply)
    for name in page.names:
        family = page.family(name)
        if family.unreadable:
            raise _not_prometheus(family.unreadable[0])
        for series in family.series:
            yield write_selector(name, series.labels), page.sample(series).value


def write_selector(name: str, labels: Mapping[str, str]) -> str:
    """Return the selector of the series with this name and these labels."""
    parts = [f"{_quoted_if_needed(label)}={_quoted(text)}" for label, text in labels.items()]
    if not re.fullmatch(_NAME, name):
        return f"{{{','.join([_quoted(name), *parts])}}}"
    return f"{name}{{{','.join(parts)}}}" if parts else name


def _split_series(text: str) -> tuple[str, list[LabelCondition], str]:
    """Return the name and the labels at the start of `text`, and what follows them. Raises ValueError."""
    found = _SERIES.match(text)
    if not found or bool(found["name"]) == bool(found["quoted_name"]):
        raise ValueError("a series has one name")
    conditions = [
        LabelCondition(_unquoted(label), operator, _unquoted(value))
        for label, operator, value in re.findall(_CONDITION, found["labels"] or "")
    ]
    return found["name"] or _unquoted(found["quoted_name"]), conditions, text[found.end() :]


def _parse_line(line: str) -> _SeriesLine:
    if len(line) > LONGEST_LINE:
        raise ValueError("the line is too long")
    _, labels, rest = _split_series(line)
    if rest.startswith("{") or any(label.operator != "=" for label in labels):
        raise ValueError("the labels are malformed")
    return _SeriesLine({label.label: label.text for label in labels}, rest, line)


def _unquoted(text: str) -> str:
    if text.startswith("'"):
        return text[1:-1]
    if not text.startswith('"'):
        return text
    try:
        return str(json.loads(text, strict=False))
    except ValueError:
        # Some exporters leave a backslash as it is, as in a Windows path.
        return text[1:-1]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _quoted_if_needed(label: str) -> str:
    return label if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", label) else _quoted(label)


def _not_prometheus(line: str) -> Refusal:
    return Refusal(Quality.GARBLED, "this line is not Prometheus text; check query", line.encode())
