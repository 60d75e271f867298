"""`astd learn`. With --config it runs on a rack, so it imports the host's libraries only without that."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from astd_agent.cli.racks import load_rack
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import StatusRequest
from astd_agent.learning import LearnOptions, LearnPlan, Slot, plan_learning
from astd_agent.store.archive import Archive, NothingStoredError
from astd_common import tables
from astd_common.commandline import print_json
from astd_common.errors import AstdError, InputError
from astd_common.moments import TimeOrAge
from astd_common.textsafe import printable
from astd_common.tomlfile import suggest
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import AssetState, Learn, NameUnit, to_time
from astd_common.wording import counted, listed
from astd_host.cli.flagerrors import flags_named
from astd_host.cli.sending import login_name, sending_options


@dataclass(frozen=True)
class _Answer:
    """What became of one command. `id` is null on the rack itself."""

    agent: str
    asset: str | None
    id: str | None
    outcome: str
    message: str


@dataclass(frozen=True)
class _Learning:
    """What the user asked for, in either form of the command."""

    target: list[str]
    file: Path
    options: LearnOptions
    by: str | None
    insist: bool
    names_units: bool
    dry_run: bool
    as_json: bool

    def plan(self, slots: list[Slot], parameter: str | None) -> LearnPlan:
        return plan_learning(self.file, slots, replace(self.options, parameter=parameter), time.time())

    def show(self, plan: LearnPlan) -> None:
        """Say what was understood, before anything changes."""
        if self.as_json:
            return
        lines = plan.describe()
        if plan.serials:
            serials = listed((f"{serial} for {asset}" for (_, asset), serial in plan.serials.items()), 4)
            advice = "They are entered too." if self.names_units else "To enter them, give --name-units."
            lines.append(f"Note: The file has serial numbers that the racks lack: {serials}. {advice}")
        click.echo("\n".join(map(printable, lines)))

    def finish(self, plan: LearnPlan, answers: list[_Answer]) -> None:
        """Show the answers. Raises AstdError if a command was refused, or would be."""
        if self.as_json:
            print_json({"lessons": plan.lessons, "warnings": plan.notes, "commands": answers})
        if self.dry_run and not self.insist:
            plan.refuse_far_off()
        failures = [answer for answer in answers if answer.outcome in ("refused", "expired")]
        lines = [answer.message for answer in answers if answer not in failures]
        if self.dry_run:
            lines = [
                "Nothing was changed. The rack will take only the readings from before its own first one."
            ]
        if len(answers) > 1:
            outcomes = Counter(answer.outcome for answer in answers)
            assets = counted(len({(answer.agent, answer.asset) for answer in answers}), "asset")
            tally = listed(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
            lines.append(f"In all, {len(answers):,} commands for {assets}: {tally}.")
        for line in lines:
            click.echo(printable(line), err=self.as_json)
        if failures:
            # The exit status is that of the rack's own commands, or of the host's.
            error = InputError if failures[0].id is None else AstdError
            raise error("\n".join(answer.message for answer in failures))


@click.command()
@click.argument("arguments", nargs=-1, required=True, metavar="[AGENT[/ASSET[/PARAMETER]]] FILE")
@click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Learn on this rack itself, and name no AGENT.",
)
@click.option("--dry-run", is_flag=True, help="Say what was understood, and change nothing.")
@click.option("--insist", is_flag=True, help="Take values that are far from what the rack reads.")
@click.option("--name-units", "names_units", is_flag=True, help="Also enter the file's serial numbers.")
@click.option("--parameter", metavar="NAME", help="The file's name for the parameter, if it holds several.")
@click.option("--unit", metavar="NAME", help="The file's name for the unit, if it holds several.")
@click.option("--time-unit", metavar="UNIT", help="The unit of numeric times: s, min, h, d, w or y.")
@click.option("--until", type=TimeOrAge(), help="The date of the last reading, in a file that has no dates.")
@click.option("--no-split", is_flag=True, help="Do not take a sudden return to nominal for maintenance.")
@sending_options
@tables.table_options
def learn(
    arguments: tuple[str, ...],
    config_path: Path | None,
    parameter: str | None,
    unit: str | None,
    time_unit: str | None,
    until: datetime | None,
    no_split: bool,
    table_options: tables.TableOptions,
    by: str | None,
    database: str,
    broker: BrokerSettings | None,
    wait: float,
    **flags: Any,
) -> None:
    """Give a rack the readings from before it began to watch, so that it can forecast at once.

    FILE is any that `astd replay` takes. It may hold a whole rack or fleet, whose units are matched by asset
    name or serial number.

    \b
    Example:
      astd learn hall-a/tx-1 tx-1.csv --dry-run
      astd learn fleet.csv
      astd learn tx-1/laser-current tx-1.csv --config rack.toml
    """
    *targets, file = arguments
    if len(targets) > 1:
        raise click.UsageError("give at most one target, and then one FILE")
    options = LearnOptions(
        file_parameter=parameter,
        file_unit=unit,
        time_unit=time_unit,
        until=until.timestamp() if until else None,
        splits=not no_split,
        table=table_options,
    )
    target = targets[0].split("/") if targets else []
    learning = _Learning(target, Path(file), options, by or login_name(), **flags)
    with flags_named():
        if config_path:
            _learn_on_rack(learning, load_rack(config_path, to_write=True))
        else:
            _learn_through_host(learning, database, broker, wait)


def _parts(target: list[str], count: int, form: str) -> list[str | None]:
    """Return the target's names, with None for those that were left out."""
    if len(target) > count or not all(target):
        raise InputError(f"{'/'.join(target)!r} is not of the form {form}")
    return [*target, *[None] * (count - len(target))]


def _learn_on_rack(learning: _Learning, config: Config) -> None:
    asset, parameter = _parts(learning.target, 2, "ASSET[/PARAMETER]; with --config, name no agent")
    if asset and asset not in config.assets:
        raise InputError(f"{config.path} has no asset {asset!r}; {suggest(asset, config.assets)}")
    states = {state.asset: state for state in _rack_states(config)}
    slots = [
        Slot.from_config(config, name, states.get(name)) for name in config.assets if asset in (None, name)
    ]
    plan = learning.plan(slots, parameter)
    learning.show(plan)
    learning.finish(plan, [] if learning.dry_run else list(_tell_rack(learning, plan, config)))


def _rack_states(config: Config) -> list[AssetState]:
    """Return the assets' states from the daemon, or else as they were last stored. Nothing is written."""
    if reply := control.ask_daemon(config.database, StatusRequest()):
        return reply.states
    with contextlib.suppress(NothingStoredError), Archive(config.database) as archive:
        return archive.states()
    return []


def _tell_rack(learning: _Learning, plan: LearnPlan, config: Config) -> Iterator[_Answer]:
    envelope = {"id": "local", "expires": to_time(time.time()), "by": learning.by}
    commands: list[tuple[str, NameUnit | Learn]] = []
    if learning.names_units:
        commands += plan.namings(lambda: envelope)
    commands += plan.commands(lambda: envelope, learning.insist)
    for agent, command in commands:
        try:
            (reply,) = control.ask(config, command)
        except InputError as refusal:
            yield _Answer(agent, command.asset, None, "refused", f"{command.asset}: {refusal}")
        else:
            yield _Answer(agent, command.asset, None, "done", f"{reply.message}.")


def _learn_through_host(
    learning: _Learning, database: str, broker: BrokerSettings | None, wait: float
) -> None:
    from astd_host.cli.asking import outcome_sentence
    from astd_host.cli.naming import resolve
    from astd_host.collector import deliver
    from astd_host.learn import check_racks, queue_learning, slots_in_fleet
    from astd_host.store import open_store

    agent, asset, parameter = _parts(learning.target, 3, "AGENT[/ASSET[/PARAMETER]]")
    with open_store(database) as store:
        if agent and not asset:
            agent, asset = resolve(store, agent)
        plan = learning.plan(slots_in_fleet(store, agent, asset), parameter)
        check_racks(store, plan)
        learning.show(plan)
        queued = []
        if not learning.dry_run:
            queued = queue_learning(
                store, plan, learning.by, learning.insist, names_units=learning.names_units
            )
        deadline = time.monotonic() + wait
        answers = []
        for command in queued:
            sent = deliver(store, broker, command.id, max(deadline - time.monotonic(), 0))
            message = outcome_sentence(store, sent)
            answers.append(_Answer(sent.agent, sent.asset, sent.id, sent.outcome, message))
    learning.finish(plan, answers)
