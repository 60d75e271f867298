"""The steps that a walk may take, in any order. After each of them, every promise is checked."""

import contextlib
import copy
import itertools
import re
from collections import Counter

from astd_common.durations import HOUR, MINUTE, YEAR
from astd_common.errors import InputError
from astd_common.wire.messages import Dismiss, to_time
from support.promises import truth
from support.promises.installation import RACK, Installation
from support.promises.truth import MUST_LAST, PARAMETERS, PAST_LIMIT, SLACK, SOUND, UNITS, WARM_UP, WORN
from support.promises.walk import step

# Most steps go to one unit, so that they meet.
MOSTLY_ONE_UNIT = (UNITS[0], UNITS[0], UNITS[1])
VALUES = SOUND + WORN + PAST_LIMIT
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

    @step(unit=MOSTLY_ONE_UNIT, value=VALUES, spells=[(18, 12, 3), (9, 1, 16)])
    def runs_in_short_spells(self, unit, value, spells):
        """Each spell is too short for `must_last`, or even for the warm-up."""
        minutes_on, minutes_off, count = spells
        self.set_value(unit, PARAMETERS[0], value)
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

    @step(unit=MOSTLY_ONE_UNIT)
    def dismissed(self, unit):
        self.command(unit, "dismiss")

    @step(weight=2, unit=MOSTLY_ONE_UNIT, true_value=SOUND + WORN)
    def alarm_was_false(self, unit, true_value):
        """Promise 3: once the readings are true again, `dismiss` clears all that they do not bear out."""
        true_values = {PARAMETERS[0]: true_value, PARAMETERS[1]: SOUND[0]}
        for parameter, value in true_values.items():
            self.set_value(unit, parameter, value)
        self.set_running(unit, True)
        self.let_pass(UNTIL_JUDGED)
        try:
            answer = self.rack.computer.ask(
                Dismiss(id="local", expires=to_time(0), asset=self.rack.names[unit])
            )
        except InputError as refusal:
            answer = refusal
        worn = {name: "needs maintenance" for name, value in true_values.items() if value in WORN}
        verdicts = truth.verdicts_in(self.rack.states()[unit])
        assert verdicts == worn, f"after a dismissal the rack says {verdicts} of {true_values} ({answer})"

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
        self.at_backup = copy.deepcopy((self.crews, self.times_carried_out))

    @step()
    def card_restored(self):
        self.rack.restore()
        crews_then, self.times_carried_out = copy.deepcopy(self.at_backup)
        for unit, crew in self.crews.items():
            self.units[unit].start_afresh()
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
        assert self.host.store.fleet.count() == len(UNITS), "the host lists an asset that the rack has not"
        for unit, crew in self.crews.items():
            truth.check_agreement(on_rack[unit], on_host[unit])
            crew.check_acknowledged(on_host[unit])
            if site.webhook.status == 200:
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

    def watch_rack(self):
        """Show the model what the rack has done and what it says now. Return its states."""
        units_by_name = {name: unit for unit, name in self.rack.names.items()}
        for event in self.rack.events[self.events_seen :]:
            if event.kind == "maintained":
                unit = units_by_name[event.asset]
                self.units[unit].start_afresh()
                self.crews[unit].unchecked.update(event.maintenance.parameters)
                self.times_carried_out[event.text] += 1
        self.events_seen = len(self.rack.events)
        assert max(self.times_carried_out.values(), default=1) == 1, "a command was carried out twice"
        states = self.rack.states()
        for unit, state in states.items():
            self.units[unit].check_shown(state)
            self.crews[unit].watch_rack(state)
        return states

    # What the steps are made of

    def let_pass(self, minutes):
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
        """Queue a command for a unit, by the host's name for it. Return whether the host took it."""
        state = self.host.states().get(unit) if self.host.is_on else None
        with contextlib.suppress(InputError):
            if state:
                self.host.command(
                    command=name, asset=state.asset, note=f"command {next(self.numbers)}", **fields
                )
                return True
        return False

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
