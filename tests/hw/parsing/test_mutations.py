"""A damaged reply gives the true number, a refusal, or another whole number; never a part of one.

For a long run: MUTATIONS=300000 pytest tests/hw/parsing/test_mutations.py
"""

import os
import random
import re
from pathlib import Path

import pytest

from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import parse_instrument, parse_source

MUTATIONS = int(os.environ.get("MUTATIONS", 1000))
CASES = [
    ("-1.23456789E-03", {}),
    ("-4.99963E+00VDC,+20586.2SECS", {"unit": "V"}),
    ("0.125,-20.25,1234", {"field": 2}),
    ("T=-21.53 H=40.2", {"field": "T"}),
    ("T=-21.53 H=40.2", {"pattern": r"T=(-?[\d.]+)"}),
    ("P=6726 W", {"pattern": r"P=([\d.]+)"}),
    ("P=6726.5 W", {"pattern": r"(\d+\.?\d*) W"}),
    ("ST,NT,  12.345kg", {"pattern": r"(-?\d+\.\d+)kg"}),
    ("N   62.916 GN", {"separator": " ", "field": 2}),
    ("V 1.25E-03 OK", {"pattern": r"([-+\d.E]+)"}),
    ('{"t": -21.53, "h": 40}', {"json": "t"}),
    ('{"t": "-21.53", "h": 40}', {"json": "t"}),
    ('rpm{fan="2"} -1.25e+03\nup 1', {"metric": "rpm"}),
]
# Written apart from the parser: a sign, digits with any marks between them, and an exponent.
WHOLE_NUMBER = r"(?:(?<!-)- *)?\.?\d(?:[%s]?\d)*\.?(?:[Ee][+-]?\d+)?"


def mutated(reply, chance):
    for _ in range(chance.choice((1, 1, 2))):
        place = chance.randrange(len(reply) + 1)
        inserted = chance.choice(["", "", *"0159+-.,E e;\n", chr(chance.randrange(256))])
        reply = reply[:place] + inserted + reply[place + chance.choice((0, 1)) :]
    return reply


def whole_numbers(reply, commas_part_fields):
    numbers = set()
    for text in re.findall(WHOLE_NUMBER % ("." if commas_part_fields else ".,"), reply):
        # Numbers with points, or with one too many commas to be a single number, are a list.
        is_one = re.fullmatch(r"[- ]*(\d{1,3}(,\d{3})+(\.\d+)?|\d{1,7},\d+)", text)
        parts = [] if is_one else text.replace(" ", "").split(",")
        numbers |= {
            float(part) for part in parts if re.fullmatch(r"-?(\d+\.?\d*|\.\d+)([Ee][+-]?\d+)?", part)
        }
    return numbers


@pytest.mark.parametrize(("reply", "keys"), CASES)
def test_a_mutated_reply_never_gives_part_of_a_number(reply, keys):
    instrument = parse_instrument({"address": "tcp://127.0.0.1:1"}, Path())
    source, chance = parse_source({"query": "READ?", **keys}, instrument), random.Random(reply)
    is_list = "json" in keys or isinstance(keys.get("field"), int) or "unit" in keys
    assert parse_reply(reply.encode(), source).value in whole_numbers(reply, is_list)
    wrong = {}
    for _ in range(MUTATIONS):
        text = mutated(reply, chance)
        value = parse_reply(text.encode("latin-1"), source).value
        # A letter after a number may be a prefix such as k or m, which moves its point.
        digits = {f"{number:.9e}".partition("e")[0] for number in whole_numbers(text, is_list)}
        has_prefix = (
            re.search(r"[\d.] *[fpnuµmkKMGTFPNU][A-Za-z]", text)
            and f"{value or 0:.9e}".partition("e")[0] in digits
        )
        if value is not None and value not in whole_numbers(text, is_list) and not has_prefix:
            wrong[text] = value
    assert wrong == {}
