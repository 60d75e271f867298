"""The codec of packed readings gives back every bit."""

import struct

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from astd_host.store.packing import codec
from astd_host.store.packing.codec import StoredReading
from astd_host.store.packing.integers import compress_integers, expand_integers
from astd_host.store.schema.times import LATEST, to_ms
from support import printed

times = st.integers(0, to_ms(LATEST))
any_float = st.floats() | st.sampled_from([0.0, -0.0, 5e-324, 1.7976931348623157e308, 9.9e37])
optional_float = st.none() | any_float
readings = st.builds(
    StoredReading,
    time=times,
    epoch_id=st.integers(1, 2),
    seq=st.integers(0, 2**53),
    series_id=st.sampled_from([1, 2, 2**31 - 1]),
    value=optional_float,
    quality=st.sampled_from(["good", "плохо"]),
    kind=st.sampled_from(["watch", "imported"]),
    uncalibrated=st.booleans(),
    raw=st.none() | st.text(max_size=5),
    since=st.none() | times,
    count=st.none() | st.integers(1, 2**31),
    min=optional_float,
    max=optional_float,
    corrected=optional_float,
)
chunks = st.lists(readings, min_size=1, max_size=12, unique_by=lambda reading: reading[:3]).map(sorted)


def bits(readings):
    """Tells 0.0 from -0.0, and lets NaN equal itself."""
    return [[struct.pack("d", x) if isinstance(x, float) else x for x in reading] for reading in readings]


def series_of(values):
    return [StoredReading(1000 * n, 1, n, 1, value) for n, value in enumerate(values)]


def assert_comes_back(readings):
    assert bits(codec.decode(codec.encode(readings))) == bits(readings)


@given(chunks)
def test_any_readings_come_back(chunk):
    assert_comes_back(chunk)


@given(st.lists(any_float, min_size=1, max_size=30))
@example([0.0, -0.0])
@example([1e199, -1e199, 1e-300])
@example([1e-199, 3e-199, 5e-324])
@example([1.0, 1.0000000000000002, 1.0000000000000004])
def test_any_floats_in_one_series_come_back(values):
    assert_comes_back(series_of(values))


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=30),
    st.integers(-25, 25),
    st.sampled_from([1, 0.1, 1000, 1 / 3, 5 / 4095, -2.5]),
    st.sampled_from([0, -273.15, 32]),
)
def test_printed_and_scaled_values_come_back(digits, exponent, scale, offset):
    assert_comes_back(series_of([float(f"{number}e{exponent}") * scale + offset for number in digits]))


@given(st.lists(st.integers(-(2**63), 2**63 - 1)))
def test_any_integers_come_back(numbers):
    assert expand_integers(compress_integers(numbers), len(numbers)) == numbers


@given(chunks, times, times, st.sets(st.integers(1, 2)))
def test_a_part_of_a_chunk_is_what_filtering_the_whole_gives(chunk, start, end, series_ids):
    wanted = [
        reading for reading in chunk if start <= reading.time <= end and reading.series_id in series_ids
    ]
    assert bits(codec.decode(codec.encode(chunk), (start, end), series_ids)) == bits(wanted)


@given(chunks)
def test_moving_series_changes_nothing_else(chunk):
    new_ids = {1: 2, 2: 7}
    moved = [each._replace(series_id=new_ids.get(each.series_id, each.series_id)) for each in chunk]
    data = codec.with_series_moved(codec.encode(chunk), new_ids)
    assert codec.is_sound(data)
    assert bits(codec.decode(data)) == bits(moved)


def test_every_flipped_bit_and_every_cut_is_noticed():
    data = codec.encode(series_of([5.01, 5.02, 4.99]))
    assert codec.is_sound(data)
    flipped = [(int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))]
    cut = [data[:length] for length in range(len(data))]
    assert not any(map(codec.is_sound, [*flipped, *cut, bytes(4), bytes(len(data))]))


@pytest.mark.parametrize("instrument", printed.INSTRUMENTS)
def test_an_instruments_values_take_few_bytes(instrument, monkeypatch):
    monkeypatch.setattr(printed, "INSTRUMENTS", {instrument: printed.INSTRUMENTS[instrument]})
    hour = [
        StoredReading(to_ms(each.time), 1, each.seq, each.seq % 32, each.value)
        for each in printed.printed_readings(seed=3, start=1e9, minutes=60)
    ]
    assert_comes_back(hour)
    # A value for which no grid is found takes over 5 bytes.
    assert len(codec.encode(hour)) / len(hour) < 2.5


def test_a_chunk_that_users_have_stored_still_decodes():
    stored = bytes.fromhex("""
        2a202a659a07cd03e8ce000493e001940701ff01c48d9b328bf9ec2b7dc625e9f9f9294bcb134b92330e1d387060cae4290c
        2c678faa331f6203f26631696053c0c8cc7288e1c081c993194fdb5ff254990444a7ed5724b64900d12186598c67999b9996
        a7271625e5a4a62c4dce484dce3ebcc43fccc705a8fb00c854c6730c4cdbb730a198cc32f11c0363db02b0f1cf190f310069
        86bf201a68090314c01940db0191c4086390e0636060000091c40663020276010091c4086362646264610200940a91c40a63
        656061606262000200c40302701a98c40a63606060626200020b00c405638081d700c40463800300c4056380010100c40563
        80814a00c4056380811300c4056380817c00c4056380813f00
    """)
    assert codec.is_sound(stored)
    assert codec.decode(stored) == [
        StoredReading(1000, 1, 1, 7, 5.0012),
        StoredReading(1040, 1, 2, 8, 3 * 0.1, corrected=1 / 3),
        StoredReading(61_003, 1, 3, 7, 5.0471),
        StoredReading(61_050, 1, 4, 8, 7 * 0.1, corrected=2 / 7),
        StoredReading(121_001, 1, 5, 7, 5.0933),
        StoredReading(121_900, 2, 1, 7, None, "garbled", "check", True, "OVLD"),
        StoredReading(300_000, 2, 9, 8, -2.5, since=200_000, count=4, min=-3.0, max=1e300),
    ]
