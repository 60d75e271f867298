"""Does each thing to the real installation and to the model of the truth, and compares the two."""

import itertools
import re
from collections import Counter

from astd_common.durations import DAY, MINUTE
from astd_common.errors import InputError
from astd_common.wire.messages import to_time
from support.promises import truth
from support.promises.installation import RACK, Installation
from support.promises.truth import MUST_LAST, SLACK, UNITS, WARM_UP

# In minutes: long enough for any verdict.
UNTIL_JUDGED = WARM_UP + MUST_LAST + 2 * SLACK
# A receiver that was down is tried again within this time.
RETRY_MINUTES = 6
_HEADLINE = re.compile(r"^\S+ (has failed|needs maintenance) \((\S+)\)\.$", re.MULTILINE)


class Trial:
    """One installation from its first reading on, with what is true of it."""

    def __init__(self):
        self.site = Installation()
        self.rack = self.site.rack
        self.host = self.site.host
        self.units = {unit: truth.Unit() for unit in UNITS}
        self.crews = {unit: truth.Crew() for unit in UNITS}
        # How many more checks each outage lasts, by the method that ends it.
        self.outages = {}
        self.events_seen = 0
        self.numbers = itertools.count(len(UNITS) + 1)
        self.times_carried_out = Counter()
        # The minute at which each pause is to end, by the name of its asker.
        self.pause_ends = {}
        self.let_pass(WARM_UP + SLACK)
        self.site.settle()

    def close(self):
        self.site.close()

    # The promises

    def check(self):
        """Let all messages arrive, and check every promise that the state of the link allows."""
        site = self.site
        self.count_down_outages()
        self.watch_rack()
        site.settle()
        on_rack = self.watch_rack()
        headlines = [found for notice in site.webhook.taken for found in _HEADLINE.findall(notice["message"])]
        site.webhook.taken.clear()
        for unit, crew in self.crews.items():
            crew.hear([verdict for verdict, about in headlines if about == unit])
        if not (site.is_linked and self.host.is_on):
            return
        on_host = self.host.states()
        assert self.host.store.fleet.count() == len(on_rack), "the host and the rack list other assets"
        for unit, state in on_rack.items():
            truth.check_agreement(state, on_host[unit])
        for unit, crew in self.crews.items():
            crew.check_acknowledged(on_host[unit])
            if site.webhook.status == 200 and not self.units[unit].may_be_paused:
                crew.check_told()
        rack_alerts = [alert for alert in self.host.store.fleet.alerts(agent=RACK) if alert.asset is None]
        assert truth.alert_facts(rack_alerts) == truth.alert_facts(self.rack.own_alerts())

    def finish(self):
        """End every outage, so that nothing that it hid goes unchecked."""
        self.outages = dict.fromkeys(self.outages, 0)
        self.check()
        while any(unit.may_be_paused for unit in self.units.values()):
            self.let_pass(UNTIL_JUDGED)
        self.check()
        assert not self.host.store.commands.recent(waiting=True), "a command was never answered"

    def watch_rack(self):
        """Show the model what the rack has done and what it says now. Return its states."""
        for event in self.rack.events[self.events_seen :]:
            self.note_event(event)
        self.events_seen = len(self.rack.events)
        states = self.rack.states()
        for unit in UNITS:
            self.units[unit].check_shown(states[unit])
            self.units[unit].check_pause(states[unit])
            self.crews[unit].watch_rack(states[unit])
        return states

    def note_event(self, event):
        """Tell the model of a command that the rack has carried out. Each command has an asker of its own."""
        if event.by:
            deed = (event.by, event.kind, event.asset, event.alert)
            self.times_carried_out[deed] += 1
            assert self.times_carried_out[deed] == 1, f"a command was carried out twice: {deed}"
        name = next((unit for unit, asset in self.rack.names.items() if asset == event.asset), None)
        if name is None:
            return
        unit = self.units[name]
        if event.kind in ("maintained", "maintenance-begun", "undone", "unit-removed", "unit-recognised"):
            unit.start_afresh()
        if event.kind == "maintained":
            self.crews[name].unchecked.update(event.maintenance.parameters)
        elif event.kind == "paused":
            unit.pause_ends = self.pause_ends[event.by]
        elif event.kind == "resumed":
            unit.pause_ends = min(unit.pause_ends, unit.now)
            unit.alerts_in_pause = None

    # What the steps are made of

    def let_pass(self, minutes):
        self.watch_rack()
        self.rack.run(minutes * MINUTE)
        for unit in self.units.values():
            unit.let_pass(minutes)
        self.watch_rack()

    def set_value(self, unit, parameter, value):
        self.rack.set_reading(unit, parameter, value)
        self.units[unit].set_value(parameter, value)

    def set_running(self, unit, is_running):
        self.rack.set_reading(unit, "power", int(is_running))
        self.units[unit].set_running(is_running)

    def command(self, unit, name, **fields):
        """Queue a command for a unit, or with None for the rack. Return its asker, if the host takes it."""
        states = self.host.states() if self.host.is_on else {}
        if not states or (unit and unit not in states):
            return None
        asker = f"person {next(self.numbers)}"
        try:
            self.host.command({"command": name, "asset": unit and states[unit].asset, "by": asker, **fields})
        except InputError:
            return None
        return asker

    def days_ago(self, days):
        return to_time(self.site.now() - days * DAY)

    def take_configuration(self, how):
        if how == "reload":
            self.rack.reload()
        elif how == "restart":
            self.rack.computer.stop()
            self.rack.start()
        else:
            self.rack.computer.cut_power()
            self.rack.start()
        for unit in self.units.values():
            unit.lose_view()
        self.let_pass(SLACK)

    def allow_repeats(self):
        for crew in self.crews.values():
            crew.allow_repeats()

    # The ends of outages

    def restore_link(self):
        self.site.set_link(True)

    def start_host(self):
        if not self.host.is_on:
            self.host.start()

    def restore_receiver(self):
        self.site.webhook.status = 200
        self.let_pass(RETRY_MINUTES)

    def count_down_outages(self):
        for end_outage, checks in list(self.outages.items()):
            self.outages[end_outage] -= 1
            if checks == 0:
                del self.outages[end_outage]
                end_outage()
