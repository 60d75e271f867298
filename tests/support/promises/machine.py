"""The steps that a walk may take, in any order. After each of them, every promise is checked."""

import copy

from astd_common.durations import DAY, HOUR, MINUTE, YEAR
from astd_common.wire.messages import Dismiss, Resume
from support.promises import truth
from support.promises.installation import GAUGE, START
from support.promises.trial import RETRY_MINUTES, UNTIL_JUDGED, Trial
from support.promises.truth import MUST_LAST, PARAMETERS, PAST_LIMIT, SLACK, SOUND, UNITS, WORN
from support.promises.walk import step

# Most steps go to one unit, so that they meet.
MOSTLY_ONE_UNIT = (UNITS[0], UNITS[0], UNITS[1])
VALUES = SOUND + WORN + PAST_LIMIT
SERIALS = ("A100", "A200")
YES_OR_NO = (True, False)
MOSTLY_YES = (True, True, False)
# Long enough for any verdict, nearly as long as `must_last`, and a reading or two.
DURATIONS = (UNTIL_JUDGED, MUST_LAST - SLACK, SLACK)
# An outage lasts for this many checks, of which most steps make one.
OUTAGES = (1, 3, 8)


class Promises(Trial):
    def __init__(self):
        super().__init__()
        self.back_up()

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

    @step(unit=UNITS, from_sound=MOSTLY_YES)
    def never_runs_for_must_last(self, unit, from_sound):
        self.run_past_limit_in_spells(unit, from_sound, minutes_on=18, minutes_off=12, count=3)

    @step(unit=UNITS, from_sound=MOSTLY_YES)
    def never_runs_until_warm(self, unit, from_sound):
        self.run_past_limit_in_spells(unit, from_sound, minutes_on=9, minutes_off=1, count=16)

    def run_past_limit_in_spells(self, unit, from_sound, minutes_on, minutes_off, count):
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
        if not is_linked:
            self.link_cut(checks=1)
        self.paused(unit, minutes=UNTIL_JUDGED + 2 * SLACK)
        self.check()
        self.wears_or_breaks_down(unit, parameter, PAST_LIMIT[0])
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

    @step(weight=2, checks=OUTAGES)
    def link_cut(self, checks):
        self.site.set_link(False)
        self.outages[self.restore_link] = checks

    @step(unit=UNITS, parameter=PARAMETERS, command=["acknowledged", "acknowledged", "dismissed"])
    def breaks_down_while_a_command_waits(self, unit, parameter, command):
        self.wears_or_breaks_down(unit, parameter, WORN[0])
        self.check()
        self.link_cut(checks=1)
        self.check()
        getattr(self, command)(unit)
        self.wears_or_breaks_down(unit, parameter, PAST_LIMIT[0])

    @step(checks=OUTAGES)
    def host_stopped(self, checks):
        self.host.stop()
        self.outages[self.start_host] = checks

    @step(checks=OUTAGES)
    def receiver_down(self, checks):
        self.site.webhook.status = 503
        self.outages[self.restore_receiver] = checks

    # The rack's computer

    @step(error=[YEAR, -YEAR, 10 * YEAR, HOUR, -HOUR], from_boot=YES_OR_NO, is_put_right=MOSTLY_YES)
    def clock_goes_wrong(self, error, from_boot, is_put_right):
        if from_boot:
            self.rack.computer.cut_power()
        self.rack.computer.set_clock_error(error)
        if from_boot:
            self.take_configuration("power cut")
        self.let_pass(UNTIL_JUDGED)
        self.check()
        if is_put_right:
            # The host gets these last misdated readings together with the ones that follow.
            self.let_pass(SLACK)
            self.rack.computer.set_clock_error(0)
            self.let_pass(SLACK)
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
