"""A rack's readings with values as instruments print them, and with the jitter of real links."""

import random

from astd_common.wire.messages import LoggedReading, to_time

# Each turns a true level into what the agent stores: the reply as printed, then `scale` and `offset`.
INSTRUMENTS = {
    "a meter with 7 digits": lambda level: float(f"{level:.6E}"),
    "a meter with 6 digits": lambda level: float(f"{level:.5E}"),
    "a supply with 5 digits": lambda level: float(f"{level:.4E}"),
    "a sensor with 4 digits": lambda level: float(f"{level:.3E}"),
    "6 digits, scaled by 1000": lambda level: float(f"{level / 1000:.5E}") * 1000,
    "a register in thousandths": lambda level: round(level * 1000) * 0.001,
    "kelvin, offset to °C": lambda level: float(f"{level + 273.15:.3f}") - 273.15,
    "a converter's counts": lambda level: round(level * 65535 / 50) * (50 / 65535),
}


def printed_readings(seed, start, minutes, parameters=32, noise=1e-4, first_seq=1):
    """Yield one round of readings a minute. `noise` is the standard deviation as a share of the level."""
    chance = random.Random(seed)
    kinds = list(INSTRUMENTS.values())
    levels = [chance.uniform(1, 48) for _ in range(parameters)]
    delays = [chance.choice((0.01, 0.05, 0.2)) for _ in range(parameters)]
    seq = first_seq
    for minute in range(minutes):
        time = start + 60 * minute + chance.uniform(0, 0.02)
        for index, level in enumerate(levels):
            time += delays[index] + chance.expovariate(1 / 0.005)
            value = kinds[index % len(kinds)](level * chance.gauss(1, noise))
            names = f"unit-{index // 4 + 1}", f"parameter-{index % 4 + 1}"
            yield LoggedReading(seq, *names, to_time(round(time, 3)), value)
            seq += 1
