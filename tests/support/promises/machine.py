"""The steps that Hypothesis may take, in any order. After each of them, every promise is checked."""

import contextlib
import copy
import itertools
import re
from collections import Counter

import hypothesis
from hypothesis import HealthCheck, Phase
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from astd_common.durations import HOUR, MINUTE, YEAR
from astd_common.errors import InputError
from astd_common.wire.messages import Dismiss, to_time
from support.promises import truth
from support.promises.installation import RACK, Installation
from support.promises.truth import MUST_LAST, PARAMETERS, SLACK, SOUND, UNITS, WARM_UP

units = st.sampled_from(UNITS)
parameters = st.sampled_from(PARAMETERS)
values = st.sampled_from(truth.PAST_LIMIT + truth.WORN + SOUND)
# Long enough for any verdict, nearly as long as `must_last`, and a reading or two.
UNTIL_JUDGED = WARM_UP + MUST_LAST + 2 * SLACK
durations = st.sampled_from([UNTIL_JUDGED, MUST_LAST - SLACK, SLACK])
# Receivers that were down are tried this often.
RETRY_MINUTES = 6
_HEADLINE = re.compile(r"^\S+ (has failed|needs maintenance) \((\S+)\)\.$", re.MULTILINE)

while_host_is_on = precondition(lambda self: self.site.host.is_on)


class Promises(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.site = Installation()
        self.rack = self.site.rack
        self.units = {unit: truth.Unit() for unit in UNITS}
        self.crews = {unit: truth.Crew() for unit in UNITS}
        self.events_seen = 0
        self.serial_numbers = itertools.count(len(UNITS) + 1)
        self.times_carried_out = Counter()
        self.let_pass(WARM_UP + SLACK)
        self.site.settle()
        self.back_up()

    def teardown(self):
        self.site.close()

    # The equipment

    @rule(unit=units, parameter=parameters, value=values, minutes=durations)
    def reads(self, unit, parameter, value, minutes):
        self.set_value(unit, parameter, value)
        self.let_pass(minutes)

    @rule(unit=units, parameter=parameters, value=st.sampled_from(truth.PAST_LIMIT))
    def breaks_down(self, unit, parameter, value):
        self.set_running(unit, True)
        self.reads(unit, parameter, value, UNTIL_JUDGED)

    @rule(minutes=durations)
    def time_passes(self, minutes):
        self.let_pass(minutes)

    @rule(unit=units, is_running=st.booleans())
    def switched(self, unit, is_running):
        self.set_running(unit, is_running)
        self.let_pass(SLACK)

    @rule(unit=units, value=values, spell=st.sampled_from([(18, 12, 4), (8, 1, 20)]))
    def runs_in_short_spells(self, unit, value, spell):
        """Each spell is too short for `must_last`, or even for the warm-up."""
        minutes_on, minutes_off, times = spell
        self.set_value(unit, PARAMETERS[0], value)
        for _ in range(times):
            self.set_running(unit, False)
            self.let_pass(minutes_off)
            self.set_running(unit, True)
            self.let_pass(minutes_on)

    # The crew. Commands that are given on the host wait there while the link is cut.

    @while_host_is_on
    @rule(unit=units)
    def acknowledged(self, unit):
        crew = self.crews[unit]
        crew.failures_acknowledged = crew.failures_shown
        self.command(unit, "acknowledge")

    @while_host_is_on
    @rule(unit=units, repaired=st.sampled_from([PARAMETERS, PARAMETERS[:1]]), helps=st.booleans())
    def maintained(self, unit, repaired, helps):
        for parameter in repaired if helps else ():
            self.set_value(unit, parameter, SOUND[0])
        self.command(unit, "maintained", parameters=list(repaired))

    @while_host_is_on
    @rule(unit=units)
    def dismissed(self, unit):
        self.command(unit, "dismiss")

    @rule(unit=units, true_value=st.sampled_from(SOUND + truth.WORN))
    def alarm_was_false(self, unit, true_value):
        """Promise 3: once the readings are true again, `dismiss` clears all that they do not bear out."""
        true_values = {PARAMETERS[0]: true_value, PARAMETERS[1]: SOUND[0]}
        for parameter, value in true_values.items():
            self.set_value(unit, parameter, value)
        self.set_running(unit, True)
        self.let_pass(UNTIL_JUDGED)
        refusal = None
        try:
            self.rack.computer.ask(Dismiss(id="local", expires=to_time(0), asset=self.rack.names[unit]))
        except InputError as error:
            refusal = error
        worn = {name: "needs maintenance" for name, value in true_values.items() if value in truth.WORN}
        verdicts = truth.verdicts_in(self.rack.states()[unit])
        assert verdicts == worn, f"after a dismissal the rack says {verdicts} of {true_values} ({refusal})"

    # The link, the host and the receiver

    @rule()
    def link_cut_or_restored(self):
        self.site.set_link(not self.site.is_linked)

    @while_host_is_on
    @rule(unit=units, parameter=parameters, command=st.sampled_from(["acknowledged", "dismissed"]))
    def breaks_down_while_a_command_waits(self, unit, parameter, command):
        self.site.set_link(False)
        self.every_promise_holds()
        getattr(self, command)(unit)
        self.breaks_down(unit, parameter, truth.PAST_LIMIT[0])
        self.site.set_link(True)

    @rule()
    def host_stopped_or_started(self):
        host = self.site.host
        host.stop() if host.is_on else host.start()

    @rule()
    def receiver_down_or_up(self):
        webhook = self.site.webhook
        webhook.status = 503 if webhook.status == 200 else 200
        self.let_pass(RETRY_MINUTES)

    # The rack's computer

    @rule(error=st.sampled_from([YEAR, -YEAR, 10 * YEAR, HOUR, -HOUR]), is_put_right=st.booleans())
    def clock_goes_wrong(self, error, is_put_right):
        self.rack.computer.set_clock_error(error)
        self.let_pass(MUST_LAST)
        if is_put_right:
            self.every_promise_holds()
            self.rack.computer.set_clock_error(0)
            self.let_pass(SLACK)

    @rule(how=st.sampled_from(["reload", "restart", "power cut"]))
    def agent_starts_again(self, how):
        self.rack.max_interval = "20d" if self.rack.max_interval == "30d" else "30d"
        self.take_configuration(how)

    @rule(takes_the_others_name=st.booleans(), how=st.sampled_from(["reload", "restart"]))
    def renamed(self, takes_the_others_name, how):
        first, second = UNITS
        vacated = self.rack.names[second]
        self.rack.rename(second, f"tx-{next(self.serial_numbers)}")
        self.take_configuration(how)
        if takes_the_others_name:
            self.rack.rename(first, vacated)
            self.take_configuration(how)

    @rule(stops_cleanly=st.booleans())
    def second_agent_runs_under_the_same_id(self, stops_cleanly):
        with self.site.second_agent(stops_cleanly):
            if self.site.host.is_on:
                self.site.host.collect()
                self.site.host.send_notices()
        self.allow_repeats()
        self.let_pass(SLACK)

    # Backups

    @rule()
    def back_up(self):
        self.rack.back_up()
        self.site.host.back_up()
        self.at_backup = copy.deepcopy((self.crews, self.times_carried_out))

    @rule()
    def card_restored(self):
        self.rack.restore()
        crews_then, self.times_carried_out = copy.deepcopy(self.at_backup)
        for unit, crew in self.crews.items():
            self.units[unit].start_afresh()
            crew.return_to(crews_then[unit])
        self.let_pass(SLACK)

    @rule()
    def fleet_store_restored(self):
        self.site.host.restore()
        self.allow_repeats()
        self.let_pass(RETRY_MINUTES)

    # The promises

    @invariant()
    def every_promise_holds(self):
        site = self.site
        self.watch_rack()
        site.settle()
        on_rack = self.watch_rack()
        headlines = [found for notice in site.webhook.taken for found in _HEADLINE.findall(notice["message"])]
        site.webhook.taken.clear()
        for unit, crew in self.crews.items():
            crew.hear([verdict for verdict, about in headlines if about == unit])
        if not (site.is_linked and site.host.is_on):
            return
        on_host = site.host.states()
        assert site.host.store.fleet.count() == len(UNITS), "the host lists an asset that the rack has not"
        for unit, crew in self.crews.items():
            truth.check_agreement(on_rack[unit], on_host[unit])
            crew.failures_shown = crew.failures
            crew.check_acknowledged(on_host[unit])
            if site.webhook.status == 200:
                crew.check_told()
        rack_alerts = [alert for alert in site.host.store.fleet.alerts(agent=RACK) if alert.asset is None]
        assert truth.alert_facts(rack_alerts) == truth.alert_facts(self.rack.own_alerts())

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
        """Queue a command for a unit, by the name that the host has for it. The host may refuse."""
        if state := self.site.host.states().get(unit):
            with contextlib.suppress(InputError):
                note = f"command {next(self.serial_numbers)}"
                self.site.host.command(command=name, asset=state.asset, note=note, **fields)

    def take_configuration(self, how):
        if how == "reload":
            self.rack.reload()
        else:
            self.rack.computer.cut_power() if how == "power cut" else self.rack.computer.stop()
            self.rack.start()
        for unit in self.units.values():
            unit.lose_view()
        self.let_pass(SLACK)

    def allow_repeats(self):
        for crew in self.crews.values():
            crew.allow_repeats()


def take_random_steps(seed, runs, steps, shrinks=False):
    """Make `runs` runs of up to `steps` steps, each on a new installation. Return how many steps were taken.

    With `shrinks`, a run that breaks a promise is shortened before it is reported, which takes minutes.
    """
    taken = itertools.count()

    @hypothesis.seed(seed)
    class Counted(Promises):
        @invariant()
        def count(self):
            next(taken)

    settings = hypothesis.settings(
        max_examples=runs,
        stateful_step_count=steps,
        phases=[Phase.generate, Phase.shrink] if shrinks else [Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        deadline=None,
        database=None,
    )
    run_state_machine_as_test(Counted, settings=settings)
    # The invariants are also checked once before each run's first step.
    return next(taken) - runs
