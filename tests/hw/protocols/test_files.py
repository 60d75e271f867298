import os
import time

import pytest

from support.instruments import meter

LAST = {"pattern": r"T=(\S+)", "line": "last"}


def test_a_file_is_read_scaled_and_found_by_a_star(tmp_path):
    (tmp_path / "hwmon3").mkdir()
    sensor = tmp_path / "hwmon3/temp1_input"
    os.mkfifo(tmp_path / "hwmon3/pipe")
    source = {"query": "temp1_input", "scale": 0.001}
    with meter(str(tmp_path / "hwmon*"), protocol="file") as board:
        assert board.values(source, "pipe") == ["offline", "offline"]
        for content, expected in [("41500\n", 41.5), ("", "no-value"), ("9" * 70_000, "garbled")]:
            sensor.write_text(content)
            assert board.values(source) == [expected]


def test_only_the_last_whole_line_of_a_long_log_is_read(tmp_path):
    log = tmp_path / "log"
    with meter(str(log), protocol="file", max_reply=64) as logger:
        for content, expected in [
            ("T=20.5\n" * 100 + "T=33.5\nH=4\nT=3", 33.5),
            ("T=3", "no-value"),
            ("OUT=20.5\n" + "H=4\n" * 14 + "\n", "garbled"),
        ]:
            log.write_text(content)
            assert logger.values(LAST) == [expected]


def test_an_old_file_is_stale_unless_the_kernel_makes_it(tmp_path):
    (tmp_path / "t").write_text("5")
    sources = [{}, {"max_age": "1d"}, {"max_age": "100d"}, {"max_age": "off"}]
    with meter(str(tmp_path / "t"), protocol="file") as file:
        for days, expected in [(90, ["stale", "stale", 5, 5]), (6, [5, "stale", 5, 5]), (-3, [5] * 4)]:
            os.utime(tmp_path / "t", (0, time.time() - days * 86_400))
            assert file.values(*sources) == expected
    (tmp_path / "link").symlink_to("/proc/uptime")
    with meter(str(tmp_path / "link"), protocol="file") as file:
        file.instrument.protocol.timer = type("Later", (), {"wall": lambda: time.time() + 1e8})
        assert file.values({"separator": " ", "field": 1})[0] > 0


@pytest.mark.parametrize(
    ("folder", "keys", "expected"),
    [
        ("hwmon1", {"identity": "NVME"}, 1),
        ("hwmon0", {"identity": "nvme"}, "wrong-instrument"),
        ("hwmon*", {"identity": "nvme"}, 1),
        ("hwmon*", {"identity": "absent"}, "wrong-instrument"),
        ("hwmon*", {}, "ambiguous"),
        ("hwmon2", {"identity": "nvme"}, "ambiguous"),
        ("hwmon2", {"identity": "Core 0", "identity_query": "label"}, 2),
    ],
)
def test_the_identity_of_a_file(folder, keys, expected, tmp_path):
    for number, (file, text) in enumerate([("name", "cpu"), ("name", "nvme"), ("label", "Core 0")]):
        (sensor := tmp_path / f"hwmon{number}").mkdir()
        (sensor / file).write_text(f"{text}\n")
        (sensor / "temp1_input").write_text(f"{number}\n")
    with meter(str(tmp_path / folder), protocol="file", **keys) as board:
        assert board.values("temp1_input") == [expected]
