"""Takes one series out of Prometheus text by a selector such as fan_rpm{fan="2"}."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.refusal import Refusal, Unmatched

MOST_SERIES = 10_000
LONGEST_LINE = 4096
_NAME = r"[A-Za-z_:][A-Za-z0-9_:]*"
_CONDITION = r"""\s*([A-Za-z_]\w*)\s*(=~|!~|!=|=)\s*("(?:\\.|[^"\\])*"|'[^']*')\s*"""
_SELECTOR = re.compile(rf"\s*({_NAME})\s*(?:\{{((?:{_CONDITION},)*(?:{_CONDITION})?)\s*\}})?\s*")
# The library reads "1 2.5" and "1.5 x 7" too; a time stamp is the one thing that may follow the value.
_VALUE = re.compile(r"[^{\s]+(?:\s*\{.*\}\s*|\s+)[^\s{}]+(?:\s+[0-9]{9,}(?:\.[0-9]+)?)?(?:\s+#.*)?\s*")


class LabelCondition(NamedTuple):
    label: str
    operator: str
    text: str

    def holds(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.label, "")
        fits = re.fullmatch(self.text, value) is not None if "~" in self.operator else value == self.text
        return fits != self.operator.startswith("!")


@lru_cache(maxsize=512)
def parse_selector(selector: str) -> tuple[str, list[LabelCondition]]:
    """The metric's name, and the conditions on its labels. Raises SettingError."""
    problem = SettingError("metric", "not a selector; write such as 'fan_rpm{fan=\"2\"}', in single quotes")
    if not (found := _SELECTOR.fullmatch(selector)):
        raise problem
    try:
        conditions = [
            LabelCondition(label, operator, json.loads(text) if text[0] == '"' else text[1:-1])
            for label, operator, text in re.findall(_CONDITION, found[2] or "")
        ]
        for condition in conditions:
            condition.holds({})
    except (ValueError, re.error):
        raise problem from None
    return found[1], conditions


def select_metric(reply: bytes, selector: str) -> float:
    """Raises Refusal."""
    name, conditions = parse_selector(selector)
    series = list(series_in(reply, name))
    fitting = [one for one in series if all(condition.holds(one[1]) for condition in conditions)]
    if len(fitting) == 1:
        return fitting[0][2]
    examples = ", ".join(write_selector(name, labels) for _, labels, _ in (fitting or series)[:2])
    if fitting:
        raise Refusal(
            Quality.AMBIGUOUS, f"{len(fitting)} series fit, such as {examples}; add labels to metric"
        )
    there_are = f", but there is {examples}" if series else ""
    raise Unmatched(f"no series fits {selector}{there_are}; check the device, and metric", Quality.NO_VALUE)


def series_in(reply: bytes, name: str = _NAME) -> Iterator[tuple[str, dict[str, str], float]]:
    """Each series' name, labels and value. Only the lines of `name` are parsed, as a page has thousands."""
    for count, found in enumerate(re.finditer(rb"(?m)^[ \t]*%b(?=[ \t{]).*" % name.encode(), reply)):
        if count >= MOST_SERIES:
            raise Refusal(
                Quality.GARBLED, f"there are over {MOST_SERIES} such series; ask for a smaller page"
            )
        line = found[0].decode(errors="replace").strip()
        try:
            if len(line) > LONGEST_LINE or not _VALUE.fullmatch(line):
                raise ValueError
            (family,) = text_string_to_metric_families(line)
            sample = family.samples[0]
            yield sample.name, sample.labels, float(str(sample.value))
        except (ValueError, IndexError):
            raise Refusal(
                Quality.GARBLED, "this line is not Prometheus text; check query", found[0]
            ) from None


def write_selector(name: str, labels: Mapping[str, str]) -> str:
    conditions = ",".join(f"{label}={json.dumps(text, ensure_ascii=False)}" for label, text in labels.items())
    return f"{name}{{{conditions}}}" if labels else name
