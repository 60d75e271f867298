"""Compares the unit in a reply with the configured one. A prefix is taken only where it has one meaning."""

import re
from functools import lru_cache
from typing import NamedTuple

from astd_common.units import PREFIXES, UNITS, spellings
from astd_common.wire.quality import Quality
from astd_hw.refusal import Refusal

# The units that instruments write after a number. A later one keeps a spelling that two share.
_TAKE_NO_PREFIX = ("°C", "°F", "%", "dB", "dBm", "°")
_TAKE_A_PREFIX = ("V", "A", "Ω", "Hz", "W", "s", "F", "H", "g", "m", "T", "Pa", "bar", "VA", "pts", "K")
_BASES = {
    spelling.upper(): symbol
    for symbol in (*_TAKE_NO_PREFIX, *_TAKE_A_PREFIX)
    for spelling in spellings(UNITS[symbol])
}
# IEEE 488.2 writes every suffix in capitals: M is milli except in MHZ and MOHM, and MA is mega.
_CAPITAL_PREFIXES = {"F": -15, "P": -12, "N": -9, "U": -6, "M": -3, "K": 3, "MA": 6, "G": 9, "T": 12}
_COUPLING = re.compile(r"[VA](DC|AC|RMS|PP)$")
_METER_FUNCTION = re.compile(r"[VA](?:DC|AC)|OHMS?|OHM[24]W|HZ")


class _Suffix(NamedTuple):
    """One meaning of the letters after a number."""

    base: str
    power: int = 0
    coupling: str = ""


def base_unit(configured: str) -> str:
    """Return the symbol of a configured unit without its prefix, such as "V" for "mVDC"."""
    return _configured(configured).base


def is_meter_function(word: str) -> bool:
    """Return whether `word` is a multimeter's name for what it measures, such as VDC."""
    return _METER_FUNCTION.fullmatch(word) is not None


def is_unit(word: str) -> bool:
    """Return whether `word` is a unit without a prefix."""
    return word.upper() in _BASES


@lru_cache(maxsize=512)
def power_between(suffix: str, configured: str) -> int:
    """Return the power of ten from the reply's unit to the configured one. Raises Refusal."""
    # Only milli and mega differ by their case alone.
    if suffix == configured or (suffix.casefold() == configured.casefold() and suffix[0] not in "mM"):
        return 0
    meanings = _meanings(suffix, in_reply=True)
    if not configured:
        if is_unit(suffix) and suffix.upper() not in ("K", "M", "G", "T", "PA"):
            return 0
        if len(meanings) == 1 and meanings[0].power:
            return meanings[0].power
        raise Refusal(
            Quality.AMBIGUOUS, f"the meaning of {suffix!r} after the number is not certain; set unit"
        )
    wanted = _configured(configured)
    powers = {meaning.power - wanted.power for meaning in meanings if _agree(meaning, wanted)}
    # To an instrument a capital M is milli, but beside kilowatts it may well be mega.
    if powers and suffix[0] == "M" and wanted.power > 0:
        powers.add(6 - wanted.power)
    if len(powers) == 1:
        return powers.pop()
    if powers:
        raise Refusal(
            Quality.AMBIGUOUS, f"the prefix in {suffix!r} has two meanings; set reply_unit to it, and scale"
        )
    raise Refusal(
        Quality.WRONG_UNIT,
        f"the reply is in {suffix!r}, not {configured!r}; "
        "check the instrument's function, or set unit or reply_unit",
    )


def _agree(meaning: _Suffix, wanted: _Suffix) -> bool:
    # A meter writes F for both farad and Fahrenheit.
    is_fahrenheit = {meaning.base, wanted.base} == {"F", "°F"} and not meaning.power
    couplings_differ = meaning.coupling and wanted.coupling and meaning.coupling != wanted.coupling
    return (meaning.base == wanted.base or is_fahrenheit) and not couplings_differ


def _configured(unit: str) -> _Suffix:
    meanings = _meanings(unit.replace(" ", ""), in_reply=False)
    return meanings[0] if meanings else _Suffix(unit)


@lru_cache(maxsize=512)
def _meanings(text: str, in_reply: bool) -> tuple[_Suffix, ...]:
    """Return all that `text` may mean, the plainest first. People write SI prefixes; instruments may not."""
    text = text.replace("\N{OHM SIGN}", "Ω")
    found = []
    for prefix_length in range(3):
        prefix = text[:prefix_length]
        rest = text[prefix_length:].upper()
        base = _BASES.get(rest)
        if base is None or (prefix and base in _TAKE_NO_PREFIX) or (text == "pA" and not prefix):
            continue
        written = _COUPLING.match(rest)
        coupling = written[1].replace("RMS", "AC") if written else ""
        powers = _powers(prefix, text, base, in_reply) if prefix else [0]
        found += [_Suffix(base, power, coupling) for power in powers]
    return tuple(found)


def _powers(prefix: str, text: str, base: str, in_reply: bool) -> list[int]:
    """Return the powers of ten that `prefix` may stand for at the start of `text`."""
    if text == "Pa":
        return []
    if in_reply and prefix == "m" and text.islower() and base in ("Hz", "Ω"):
        return [-3, 6]
    if text.isupper() and (in_reply or prefix not in PREFIXES):
        if prefix == "M" and base in ("Hz", "Ω", "pts"):
            return [6]
        if prefix == "M" and base == "Pa":
            return [-3, 6]
        # N before a temperature scale may be a status letter.
        if prefix == "N" and base in ("F", "K"):
            return [-9, 0]
        return [_CAPITAL_PREFIXES[prefix]] if prefix in _CAPITAL_PREFIXES else []
    return [PREFIXES[prefix]] if prefix in PREFIXES else []
