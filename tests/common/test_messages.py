import contextlib
import csv
import io
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.csvexport import write_readings
from astd_common.wire import messages, topics
from astd_common.wire.messages import AssetState, BadMessageError, LoggedReading, decode, decode_command

STATE = {
    "schema": 1,
    "agent": "rack-07",
    "asset": "tx-1",
    "time": "2026-03-01T08:00:00Z",
    "status": "ok",
    "maintenance_due": False,
    "next_check": "2026-04-11T06:10:00Z",
    "parameters": {"current": {"value": 0.05, "unit": "A", "quality": "good", "u": 0.4}},
}


def test_fields_from_a_later_release_are_skipped():
    state = decode(json.dumps({**STATE, "colour": "red"}).encode(), AssetState)
    assert state.parameters["current"].u == 0.4


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (json.dumps({**STATE, "schema": 2, "parameters": 5}), "newer-version"),
        (json.dumps({**STATE, "time": "2026-03-01T08:00:00"}), "malformed"),
        (json.dumps(STATE).replace("0.4", "NaN"), "malformed"),
        ('{"x": ' + "[" * 100_000, "malformed"),
        (" " * (messages.MAX_MESSAGE_BYTES + 1), "oversized"),
    ],
    ids=range(5),
)
def test_bad_messages_are_told_apart(payload, reason):
    with pytest.raises(BadMessageError) as refusal:
        decode(payload.encode(), AssetState)
    assert refusal.value.reason == reason


@given(st.integers(0, 90), st.binary(max_size=6))
def test_a_damaged_command_is_refused_or_still_a_command(position, noise):
    good = b'{"command": "maintained", "id": "7", "expires": "2030-01-01T00:00:00Z", "asset": "tx-1"}'
    with contextlib.suppress(BadMessageError):
        assert isinstance(
            decode_command(good[:position] + noise + good[position + 1 :]), messages.BaseCommand
        )


@given(st.text(max_size=5))
def test_a_name_is_one_plain_topic_level(text):
    assert not topics.is_name(text) or not set(text) & set("/+#$\0\n '\"{}")


@given(st.text(st.sampled_from('=+-@;,"\t\r\n a1'), max_size=8), st.sampled_from(",;\t"))
def test_no_exported_text_runs_as_a_formula(raw, separator):
    file = io.StringIO()
    write_readings(file, [("rack", LoggedReading(1, "a", "p", datetime.now(UTC), None, "garbled", raw=raw))])
    rows = list(csv.reader(io.StringIO(file.getvalue()), delimiter=separator))
    assert len(rows) == 2
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in rows[1])
