"""The steps that a walk may take, in any order. After each of them, every promise is checked."""

import copy
import itertools
import re
from collections import Counter

from astd_common.durations import DAY, HOUR, MINUTE, YEAR
from astd_common.errors import InputError
from astd_common.wire.messages import Dismiss, Resume, to_time
from support.promises import truth
from support.promises.installation import GAUGE, RACK, START, Installation
from support.promises.truth import MUST_LAST, PARAMETERS, PAST_LIMIT, SLACK, SOUND, UNITS, WARM_UP, WORN
from support.promises.walk import step

# Most steps go to one unit, so that they meet.
MOSTLY_ONE_UNIT = (UNITS[0], UNITS[0], UNITS[1])
VALUES = SOUND + WORN + PAST_LIMIT
SERIALS = ("A100", "A200")
YES_OR_NO = (True, False)
MOSTLY_YES = (True, True, False)
# In minutes: long enough for any verdict, nearly as long as `must_last`, and a reading or two.
UNTIL_JUDGED = WARM_UP + MUST_LAST + 2 * SLACK
DURATIONS = (UNTIL_JUDGED, MUST_LAST - SLACK, SLACK)
# A receiver that was down is tried again within this time.
RETRY_MINUTES = 6
_HEADLINE = re.compile(r"^\S+ (has failed|needs maintenance) \((\S+)\)\.$", re.MULTILINE)


class Promises:
    """Does each step to the real installation and to the model of the truth, and compares the two."""

    def __init__(self):
        self.site = Installation()
        self.rack = self.site.rack
        self.host = self.site.host
        self.units = {unit: truth.Unit() for unit in UNITS}
        self.crews = {unit: truth.Crew() for unit in UNITS}
        self.events_seen = 0
        self.numbers = itertools.count(len(UNITS) + 1)
        self.times_carried_out = Counter()
        # The minute at which each pause is to end, by the name of its asker.
        self.pause_ends = {}
        self.let_pass(WARM_UP + SLACK)
        self.site.settle()
        self.back_up()

    def close(self):
        self.site.close()

    # The equipment

    @step(weight=3, unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, value=VALUES, minutes=DURATIONS)
    def reads(self, unit, parameter, value, minutes):
        self.set_value(unit, parameter, value)
        self.let_pass(minutes)

    @step(weight=2, unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, value=WORN + PAST_LIMIT)
    def wears_or_breaks_down(self, unit, parameter, value):
        self.set_running(unit, True)
        self.reads(unit, parameter, value, UNTIL_JUDGED)

    @step(unit=MOSTLY_ONE_UNIT, is_running=MOSTLY_YES)
    def switched(self, unit, is_running):
        self.set_running(unit, is_running)
        self.let_pass(SLACK)

    @step(weight=2, unit=UNITS, spells=[(18, 12, 3), (9, 1, 16)], from_sound=MOSTLY_YES)
    def runs_past_its_limit_in_short_spells(self, unit, spells, from_sound):
        """Each spell is too short for `must_last`, or even for the warm-up."""
        minutes_on, minutes_off, count = spells
        if from_sound:
            # An earlier alarm would hide whether this one is raised.
            self.alarm_was_false(unit, SOUND[0])
        self.set_value(unit, PARAMETERS[0], PAST_LIMIT[0])
        for _ in range(count):
            self.set_running(unit, False)
            self.let_pass(minutes_off)
            self.set_running(unit, True)
            self.let_pass(minutes_on)

    @step(unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, minutes=DURATIONS)
    def cannot_be_read(self, unit, parameter, minutes):
        value = self.units[unit].values[parameter]
        self.reads(unit, parameter, None, minutes)
        self.check()
        self.set_value(unit, parameter, value)
        self.units[unit].lose_view()

    # The crew. Commands that are given on the host wait there while the link is cut.

    @step(weight=2, unit=MOSTLY_ONE_UNIT)
    def acknowledged(self, unit):
        if self.command(unit, "acknowledge"):
            self.crews[unit].acknowledge()

    @step(weight=2, unit=MOSTLY_ONE_UNIT, repaired=[PARAMETERS, PARAMETERS[:1]], helps=YES_OR_NO)
    def maintained(self, unit, repaired, helps):
        for parameter in repaired if helps else ():
            self.set_value(unit, parameter, SOUND[0])
        self.command(unit, "maintained", parameters=list(repaired))

    @step(unit=MOSTLY_ONE_UNIT, is_sound_again=MOSTLY_YES)
    def dismissed(self, unit, is_sound_again=True):
        for parameter in PARAMETERS if is_sound_again else ():
            self.set_value(unit, parameter, SOUND[0])
        self.command(unit, "dismiss")

    @step(unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, true_value=SOUND[:1] + WORN)
    def lead_falls_off_and_is_put_back(self, unit, parameter, true_value):
        self.wears_or_breaks_down(unit, parameter, PAST_LIMIT[-1])
        self.check()
        self.alarm_was_false(unit, true_value)

    @step(unit=MOSTLY_ONE_UNIT, true_value=SOUND + WORN)
    def alarm_was_false(self, unit, true_value):
        """Promise 3: once the readings are true again, `dismiss` clears all that they do not bear out."""
        true_values = {PARAMETERS[0]: true_value, PARAMETERS[1]: SOUND[0]}
        for parameter, value in true_values.items():
            self.set_value(unit, parameter, value)
        self.set_running(unit, True)
        self.rack.ask(Resume, unit)
        self.let_pass(UNTIL_JUDGED)
        answer = self.rack.ask(Dismiss, unit)
        worn = {name: "needs maintenance" for name, value in true_values.items() if value in WORN}
        verdicts = truth.verdicts_in(self.rack.states()[unit])
        assert verdicts == worn, f"after a dismissal the rack says {verdicts} of {true_values} ({answer})"

    @step(weight=2, unit=[*MOSTLY_ONE_UNIT, None], minutes=[15, 45])
    def paused(self, unit, minutes):
        """With no unit, the whole rack is paused."""
        if asker := self.command(unit, "pause", seconds=minutes * MINUTE):
            self.pause_ends[asker] = self.units[UNITS[0]].now + minutes

    @step(unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, is_linked=YES_OR_NO)
    def breaks_down_in_a_pause(self, unit, parameter, is_linked):
        self.site.set_link(is_linked)
        self.paused(unit, minutes=UNTIL_JUDGED + 2 * SLACK)
        self.check()
        self.wears_or_breaks_down(unit, parameter, PAST_LIMIT[0])
        self.site.set_link(True)
        self.check()
        self.let_pass(UNTIL_JUDGED)

    @step(unit=MOSTLY_ONE_UNIT)
    def taken_out_of_service(self, unit):
        self.command(unit, "maintained", begin=True)

    @step(weight=2, unit=[*MOSTLY_ONE_UNIT, None])
    def resumed(self, unit):
        self.command(unit, "resume")

    @step(weight=2, unit=[*MOSTLY_ONE_UNIT, GAUGE])
    def undone(self, unit):
        self.command(unit, "undo")

    @step(unit=MOSTLY_ONE_UNIT, serial=SERIALS, days_old=[None, 400])
    def named(self, unit, serial, days_old):
        self.command(unit, "unit", serial=serial, since=days_old and self.days_ago(days_old))

    @step(unit=MOSTLY_ONE_UNIT, serial=SERIALS, helps=MOSTLY_YES)
    def replaced(self, unit, serial, helps):
        for parameter in PARAMETERS if helps else ():
            self.set_value(unit, parameter, SOUND[0])
        self.command(unit, "maintained", action="replaced", serial=serial)

    @step(unit=MOSTLY_ONE_UNIT)
    def old_work_noted(self, unit):
        self.command(unit, "maintained", history_only=True, time=self.days_ago(300))

    @step(days_ago=[0, 3], value=SOUND + WORN)
    def read_by_hand(self, days_ago, value):
        time = self.days_ago(days_ago)
        self.command(GAUGE, "record", parameter="pressure", value=value, time=time, is_confirmed=True)

    @step(unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS)
    def history_learnt(self, unit, parameter):
        """An earlier cycle ended in a failure, which must raise nothing now."""
        values = [50.0, 52.0, 54.0, 56.0, 50.0, 50.0, 50.01]
        times = [START - 100 * DAY * (len(values) - place) for place in range(len(values))]
        columns = {"times": times, "values": values, "cycle_starts": [4]}
        self.command(unit, "learn", parameter=parameter, file=f"{parameter}.csv", insist=True, **columns)

    @step()
    def commands_arrive_again(self):
        if self.host.is_on:
            self.host.repeat_commands()
            self.rack.run(0)
            self.rack.run(0)

    # The link, the host and the receiver

    @step(weight=2, is_up=MOSTLY_YES)
    def link(self, is_up):
        self.site.set_link(is_up)

    @step(unit=MOSTLY_ONE_UNIT, parameter=PARAMETERS, command=["acknowledged", "acknowledged", "dismissed"])
    def breaks_down_while_a_command_waits(self, unit, parameter, command):
        self.site.set_link(False)
        self.check()
        getattr(self, command)(unit)
        self.wears_or_breaks_down(unit, parameter, PAST_LIMIT[0])
        self.site.set_link(True)

    @step(is_on=MOSTLY_YES)
    def host_restarted(self, is_on):
        self.host.stop()
        if is_on:
            self.host.start()

    @step(is_up=MOSTLY_YES)
    def receiver(self, is_up):
        self.site.webhook.status = 200 if is_up else 503
        self.let_pass(RETRY_MINUTES)

    # The rack's computer

    @step(error=[YEAR, -YEAR, 10 * YEAR, HOUR, -HOUR], from_boot=YES_OR_NO, is_put_right=MOSTLY_YES)
    def clock_goes_wrong(self, error, from_boot, is_put_right):
        if from_boot:
            self.rack.computer.cut_power()
        self.rack.computer.set_clock_error(error)
        if from_boot:
            self.take_configuration("power cut")
        self.let_pass(MUST_LAST)
        if is_put_right:
            self.check()
            self.rack.computer.set_clock_error(0)
            self.let_pass(SLACK)
            self.check()
        # A small change is sent as a reading, not as a new state.
        for name, unit in self.units.items():
            self.set_value(name, PARAMETERS[0], unit.values[PARAMETERS[0]] + 0.01)
        self.let_pass(SLACK)

    @step(how=["reload", "restart", "power cut"])
    def agent_starts_again(self, how):
        self.rack.max_interval = "20d" if self.rack.max_interval == "30d" else "30d"
        self.take_configuration(how)

    @step(takes_the_others_name=YES_OR_NO, how=["reload", "restart"])
    def renamed(self, takes_the_others_name, how):
        first, second = UNITS
        vacated = self.rack.names[first]
        self.rack.rename(first, f"tx-{next(self.numbers)}")
        self.take_configuration(how)
        if takes_the_others_name:
            self.rack.rename(second, vacated)
            self.take_configuration(how)

    @step(stops_cleanly=YES_OR_NO)
    def second_agent_runs_under_the_same_id(self, stops_cleanly):
        with self.site.second_agent(stops_cleanly):
            if self.host.is_on:
                self.host.collect()
                self.host.send_notices()
        self.allow_repeats()
        self.let_pass(SLACK)

    # Backups

    @step()
    def back_up(self):
        self.rack.back_up()
        self.host.back_up()
        self.at_backup = copy.deepcopy((self.units, self.crews, self.times_carried_out))

    @step()
    def card_restored(self):
        self.rack.restore()
        units_then, crews_then, self.times_carried_out = copy.deepcopy(self.at_backup)
        for unit, crew in self.crews.items():
            self.units[unit].start_afresh()
            self.units[unit].pause_ends = units_then[unit].pause_ends
            self.units[unit].is_in_maintenance = units_then[unit].is_in_maintenance
            crew.return_to(crews_then[unit])
        self.let_pass(SLACK)

    @step()
    def fleet_store_restored(self):
        self.host.restore()
        self.allow_repeats()
        self.let_pass(RETRY_MINUTES)

    # The promises

    def check(self):
        """Let all messages arrive, and check every promise that the state of the link allows."""
        site = self.site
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
        self.site.set_link(True)
        if not self.host.is_on:
            self.host.start()
        self.receiver(is_up=True)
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
