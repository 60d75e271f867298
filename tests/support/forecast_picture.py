"""Draws the manual's picture from the tracker's own answers: python -m support.forecast_picture"""

import random
from itertools import takewhile

from astd_agent import Tracker
from astd_common.durations import DAY, HOUR
from support.cases import START, climate
from support.processes import ROOT

DAYS, LOW, HIGH, SHOWN_ON = 850, 47.5, 62.0, 400
GREY, BLUE, ORANGE, RED = "#a8adb4", "#1c5fb8", "#d97a00", "#c02727"


def x(day):
    return round(55 + 690 * day / DAYS, 1)


def y(value):
    return round(300 - 285 * (value - LOW) / (HIGH - LOW), 1)


def points(pairs):
    return " ".join(f"{x(day)},{y(value)}" for day, value in pairs)


def line(pairs, colour, width=1, more=""):
    return f'<polyline points="{points(pairs)}" fill="none" stroke="{colour}" stroke-width="{width}" {more}/>'


def text(day, value, words, colour="#333", anchor="start"):
    return f'<text x="{x(day)}" y="{y(value)}" fill="{colour}" text-anchor="{anchor}">{words}</text>'


def follow():
    """A laser's current, which rises with wear and with the room: (day, raw, corrected, check), until due."""
    draw, next_check = random.Random(4), 0.0
    schedule = {"min_interval": HOUR, "max_interval": 90 * DAY, "lead_time": 21 * DAY}
    tracker = Tracker(nominal=50, upper=60, expected_life=700 * DAY, conditions={"room": 22}, **schedule)
    for age, now in takewhile(lambda pair: pair[0] < DAYS * DAY, climate(0.7 * DAY, draw)):
        gone, room = age / (570 * DAY), {"room": now["temperature"]}
        value = 50 + 6.5 * gone + 3.5 * gone**3 + 0.21 * (room["room"] - 22) + draw.gauss(0, 0.05)
        is_time = tracker.watch(START + age, value, room) or START + age >= next_check
        check = (
            tracker.observe(START + age, value, room)
            if is_time or tracker.level(value, room) >= 0.8
            else None
        )
        next_check = check.next_check if check else next_check
        yield age / DAY, value, tracker.corrected(value, room), check
        if check and check.due:
            return


def main():
    rows = list(follow())
    checks = [(day, corrected, check) for day, _, corrected, check in rows if check]
    day, value, check = min(checks, key=lambda row: abs(row[0] - SHOWN_ON))
    soon, likely, late = (day + left / DAY for left in check.life)
    band = points([(day, value), (soon, 60), (late, 60)])
    parts = [
        '<rect width="760" height="330" fill="white"/>',
        f'<polygon points="{band}" fill="{BLUE}" opacity="0.13"/>',
        line([(day, value), (likely, 60)], BLUE, more='stroke-dasharray="4 3"'),
        line([(0, 60), (DAYS, 60)], RED),
        line([(0, 58), (DAYS, 58)], ORANGE),
        line([(0, HIGH), (0, LOW), (DAYS, LOW)], "#333"),
        line([row[:2] for row in rows], GREY, 0.7),
        line([(row[0], row[2]) for row in rows], BLUE, 1.5),
        *(f'<circle cx="{x(then)}" cy="{y(level)}" r="3" fill="#111"/>' for then, level, _ in checks),
        f'<circle cx="{x(checks[-1][0])}" cy="{y(checks[-1][1])}" r="6" fill="{ORANGE}"/>',
        text(8, 60.2, "limit", RED),
        text(8, 58.2, "maintain_at", ORANGE),
        text(30, 56.4, "the reading, which follows the room", "#70757c"),
        text(30, 55.6, "the reading, corrected to 22 °C", BLUE),
        text(30, 54.8, "● a check"),
        text(
            DAYS,
            60.4,
            f"the limit is reached here with 90 % chance, as forecast on day {day:.0f}",
            BLUE,
            "end",
        ),
        text(checks[-1][0] + 10, checks[-1][1] - 0.9, "maintenance due", ORANGE),
        *(text(-6, tick - 0.2, f"{tick} mA", anchor="end") for tick in range(50, 61, 5)),
        *(text(tick, LOW - 0.9, f"day {tick}", anchor="middle") for tick in range(0, DAYS, 100)),
    ]
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 330" style="font: 12px sans-serif">'
    (ROOT / "docs" / "images" / "forecast.svg").write_text("\n".join([head, *parts, "</svg>\n"]))


if __name__ == "__main__":
    main()
