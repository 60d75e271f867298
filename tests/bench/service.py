"""False alarms and late warnings of 20 transmitters in three years of service, beside the first release.

Each release runs its own daemon on the virtual clock, in a process of its own, and reads a simulated meter
over TCP. Every reading is a function of the time and the unit's age alone, so both get the same readings.
"""

import argparse
import bisect
import itertools
import json
import math
import random
import statistics
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer

HOUR, DAY = 3600, 86400
DAYS, UNITS, WATCH_HOURS, LEAD_DAYS = 3 * 365, 20, 3, 14
START = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
MUST_LAST = 600
NOMINAL, LIMIT = 50.0, 55.0
OVERLOAD = 9.9e37
# An alarm is false if the unit has used less than this of its way to the limit.
WORN = 0.5
SHAPES = (lambda age: age, lambda age: age**2, lambda age: math.expm1(3 * age) / math.expm1(3), math.sqrt)

PARAMETER = f"""
[assets.NAME]
type = "transmitter"
lead_time = "{LEAD_DAYS}d"
ASSET_KEYS
[assets.NAME.parameters.current]
instrument = "meter"
query = "NAME?"
field = 1
nominal = {NOMINAL}
upper = {LIMIT}
watch = "{WATCH_HOURS}h"
"""
ASSET_KEYS = f'running = "power > 1"\nwarm_up = "30min"\nmust_last = "{MUST_LAST}s"'
SIGNALS = """conditions = { room = 25, power = 80 }
[assets.NAME.signals.power]
instrument = "meter"
query = "NAME?"
field = 2
"""


def room(time):
    """Within 25 ± 11 °C."""
    return 25 - 7 * math.cos(math.tau * time / (365.25 * DAY)) - 4 * math.cos(math.tau * time / DAY)


class Transmitter:
    """Its current follows its wear, the room and its load. Half of them wear out; the rest hardly age."""

    def __init__(self, number, seed):
        self.name, self._seed = f"tx-{number}", f"{seed}/{number}"
        luck = self._luck = random.Random(self._seed)
        self.wears_out, self._shape = number % 2 == 0, SHAPES[number // 2 % len(SHAPES)]
        self._per_degree, self._per_watt = luck.uniform(0.1, 0.3), luck.uniform(0.02, 0.06)
        self._loads = []
        while len(self._loads) < 24 * 3 * DAYS:
            self._loads += [luck.uniform(50, 110)] * luck.randint(12, 24 * 20)
            self._loads += [0.0] * luck.choice([0, 0, luck.randint(2, 48), luck.randint(48, 24 * 20)])
        self._hours_run = [0, *itertools.accumulate(load > 0 for load in self._loads)]
        self.renew(0)

    def renew(self, time):
        self.renewed_at = time
        self._born = self._hours_run[int(time // HOUR)]
        self._life = 24 * self._luck.uniform(300, 700) if self.wears_out else math.inf
        self.fails_at = HOUR * bisect.bisect_left(self._hours_run, self._born + self._life)

    def level(self, time):
        hours = self._hours_run[int(time // HOUR)] - self._born
        return self._shape(hours / self._life) if self.wears_out else 0.03 * hours / (24 * 365)

    def reply(self, time):
        hour, second = divmod(int(time), HOUR)
        load, luck = self._loads[hour], random.Random(f"{self._seed}/{hour}")
        # Troubles begin on the hour, just when a watch reading is taken, so that none goes unseen.
        trouble, seconds = luck.random(), luck.uniform(4, 300)
        # One excursion in three lasts nearly as long as `must_last`.
        excursion = MUST_LAST * (0.9 + seconds / 3100) if trouble < 0.002 / 3 else seconds
        current = NOMINAL + (LIMIT - NOMINAL) * self.level(time) + luck.gauss(0, 0.05)
        current += self._per_degree * (room(time) - 25) + self._per_watt * (load - 80)
        if hour and not self._loads[hour - 1]:
            current += 6 * math.exp(-second / 300)
        if trouble < 0.002 and second < excursion:
            current += luck.uniform(5, 15)
        if trouble > 0.998 and second < 10 * seconds:
            return f"{OVERLOAD},{OVERLOAD if trouble > 0.999 else load}"
        return f"{current if load else 0:.4f},{load:.1f}"


def configuration(units, address, is_released):
    text = f'[agent]\nid = "rack"\ncommit_every = "30d"\n[instruments.meter]\naddress = "{address}"\n'
    text += "" if is_released else '[signals.room]\ninstrument = "meter"\nquery = "ROOM?"\n'
    asset = (
        PARAMETER.replace("ASSET_KEYS", "")
        if is_released
        else PARAMETER.replace("ASSET_KEYS", ASSET_KEYS) + SIGNALS
    )
    return text + "".join(asset.replace("NAME", unit.name) for unit in units)


def live(seed, is_released):
    """A crew looks at the alarms every day. It clears a false one, and replaces a worn unit in time."""
    raised_kinds = []

    def hear(event):
        if event.kind == "alert-raised":
            raised_kinds.append(event.alert)

    if is_released:
        from astd_agent import messages

        options = {}
    else:
        from astd_agent.daemon.runtime import SIMULATED
        from astd_common.wire import messages

        options = {"runtime": SIMULATED, "on_event": hear}
    clock, units = VirtualClock(START), [Transmitter(number, seed) for number in range(UNITS)]
    queries = {f"{unit.name}?": lambda unit=unit: unit.reply(clock.true_time - START) for unit in units}
    queries["ROOM?"] = lambda: round(room(clock.true_time - START), 1)
    false_alarms, warnings, replace_on = set(), [], {}
    with tempfile.TemporaryDirectory() as folder, TcpServer(Device(queries), port=0) as meter:
        Path(folder, "rack.toml").write_text(configuration(units, meter.address, is_released))
        with Agent(load_config(Path(folder, "rack.toml")), clock, **options) as agent:
            monitors = (agent.ledger if is_released else agent.rack).assets

            def tell(kind, unit, **fields):
                command = kind(id="crew", expires=datetime.now(UTC), asset=unit.name, **fields)
                agent.requests.carry_out(command, lambda *outcome: None)

            agent.run_for(10.5 * HOUR)
            for day, unit in itertools.product(range(DAYS), units):
                if unit is units[0]:
                    agent.run_for(DAY)
                now, alarm = clock.true_time - START, monitors[unit.name].alerts.find("maintenance-due")
                raised = alarm.since.timestamp() - START if alarm else now
                if unit in replace_on:
                    if day == replace_on[unit]:
                        del replace_on[unit]
                        unit.renew(now)
                        tell(messages.Maintained, unit, action="replaced")
                elif alarm and raised < unit.renewed_at:
                    # The check that ends the last alarm waits until the unit runs.
                    continue
                elif alarm and unit.level(raised) < WORN:
                    false_alarms.add((unit.name, raised))
                    tell(messages.Maintained if is_released else messages.Dismiss, unit)
                elif alarm or now >= unit.fails_at:
                    warnings.append(((unit.fails_at - raised) / DAY, unit.level(raised)))
                    replace_on[unit] = day + LEAD_DAYS // 2
    return {
        "false_alarms": len(false_alarms),
        "suspects": raised_kinds.count("condition-suspect"),
        "warnings": warnings,
    }


def main():
    # The release cannot import today's test support.
    from support import released
    from support.figures import Figures

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", default="1")
    parser.add_argument("--alone", action="store_true", help="Leave out the first release, which is slow.")
    arguments, missed = parser.parse_args(), 0
    runs = {
        "This release": None,
        **({} if arguments.alone else {"The first release": released.environment()}),
    }
    for title, environment in runs.items():
        command = [
            sys.executable,
            "-P",
            __file__,
            "live",
            arguments.seed,
            "released" if environment else "today",
        ]
        outcome = json.loads(
            subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
        )
        figures, none = Figures(title), None if environment else 0
        notices, levels = zip(*outcome["warnings"], strict=True)
        figures.report("Latched false alarms", outcome["false_alarms"], at_most=none)
        figures.report("Sound sensors taken for suspect", outcome["suspects"], at_most=none)
        figures.report("Wear-outs", len(notices))
        figures.report(
            f"Warned of less than {LEAD_DAYS} days before", sum(n < LEAD_DAYS for n in notices), at_most=none
        )
        figures.report("Shortest notice", min(notices), "days")
        figures.report("Median wear at the warning", 100 * statistics.median(levels), "%")
        missed |= figures.exit_status
    return missed


if __name__ == "__main__":
    if sys.argv[1:2] == ["live"]:
        print(json.dumps(live(sys.argv[2], sys.argv[3] == "released")))
    else:
        sys.exit(main())
