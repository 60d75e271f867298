"""`astd-sim fleet`."""

import signal
from typing import Any

import click

from astd_agent.loadgen.publisher import Load, Publisher
from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.brokeroptions import Decorator, broker_options

MAX_SERIES = 2_000_000


def _count_option(flag: str, default: int | None, least: int, most: int, text: str) -> Decorator:
    return click.option(flag, type=click.IntRange(least, most), default=default, show_default=True, help=text)


@click.command()
# ASTD_BROKER is not read: it may name the broker of a real fleet.
@broker_options(required=True, from_environment=False)
@_count_option("--agents", 100, 1, 100_000, "Racks.")
@_count_option("--assets", 8, 1, 10_000, "Assets in each rack.")
@_count_option("--parameters", 4, 1, 100, "Parameters of each asset.")
@_count_option("--readings", 100_000, 0, 10**9, "Readings in all.")
@_count_option("--batch", 500, 1, 5000, "Readings in one message.")
@_count_option("--rate", None, 1, 10**7, "Readings a second; as fast as the broker takes them unless set.")
@click.option("--for", "seconds", type=Duration(), default="60s", show_default=True, help="Stop by then.")
@click.option(
    "--linger",
    type=Duration(),
    default="5s",
    show_default=True,
    help="Then answer requests for lost records, until none has come for this long.",
)
@click.option("--prefix", default="sim", show_default=True, help="The racks are named PREFIX-001 and so on.")
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same values.")
@json_option
def fleet(broker: BrokerSettings, as_json: bool, **options: Any) -> None:
    """Publish the states, heartbeats and readings of many made-up racks.

    It ends after --readings or --for, whichever comes first, and takes its retained messages off the broker.
    Point it at a broker and a database of their own: a collector stores these racks as it does real ones.
    """
    load = Load(**options)
    if not topics.is_name(f"{load.prefix}-{load.agents}"):
        raise InputError(f"--prefix: {topics.NAME_RULE}, and leave room for the number")
    if load.agents * load.assets * load.parameters > MAX_SERIES:
        raise InputError(f"that is more than {MAX_SERIES:,} parameters in all; ask for fewer")
    if max(load.seconds, load.linger) > DAY:
        raise InputError("--for and --linger can be 1d at most")
    publisher = Publisher(broker, load)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: publisher.stop())
    publisher.run()
    result = publisher.result
    if as_json:
        print_json(result)
    else:
        click.echo(
            f"Published {result.readings:,} readings of {result.assets:,} assets in {result.seconds:.1f} s "
            f"({result.readings_per_second:,.0f} a second); {result.sent_again:,} were asked for again."
        )
