"""`astd-agent init` and `validate`."""

import json
import shlex
from pathlib import Path
from string import Template

import click

from astd_agent import config
from astd_agent.cli.options import config_option
from astd_agent.cli.preview import consequences, first_nominal_note
from astd_agent.cli.trial import trial_warnings
from astd_agent.config.document import HOSTNAME, hostname, with_hostname
from astd_agent.config.load import load_config
from astd_common.commandline import json_option, print_json
from astd_common.errors import InputError, SettingError
from astd_common.textsafe import printable
from astd_common.wire import topics
from astd_common.wire.broker import make_client
from astd_common.wording import counted


@click.command()
@config_option
@click.option("--id", "agent_id", metavar="NAME", help="The agent's id.  [default: this computer's name]")
@click.option("--database", metavar="PATH", help="Where readings are kept.  [default: ID.db]")
def init(path: Path, agent_id: str | None, database: str | None) -> None:
    """Write a commented sample configuration; `--config -` prints it. No file is overwritten."""
    if agent_id is None:
        host = hostname()
        agent_id = host if topics.is_name(host) else "rack-01"
    if not topics.is_name(with_hostname(agent_id)):
        raise InputError(f"--id {agent_id!r} cannot be part of an MQTT topic; {topics.NAME_RULE}")
    sample = Template(Path(config.__file__).with_name("sample.toml").read_text(encoding="utf-8"))
    values = {"id": agent_id, "database": database or f"{agent_id.replace(HOSTNAME, 'rack')}.db"}
    text = sample.substitute({key: json.dumps(value, ensure_ascii=False) for key, value in values.items()})
    if str(path) == "-":
        click.echo(text, nl=False)
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists and is left as it is; name another file with --config") from None
    click.echo(f"Wrote {path}. Put in your instruments and limits, then try it:")
    click.echo(f"  astd-agent check --config {shlex.quote(str(path))}")


@click.command()
@config_option
@click.option("--read", is_flag=True, help="Also read each SNMP, HTTP and command source once.")
@json_option
def validate(path: Path, read: bool, as_json: bool) -> None:
    """Check a configuration for mistakes, and say what its changed limits would make due or failed.

    Nothing is changed, and without --read no instrument or broker is reached.
    """
    loaded = load_config(path, read_files=True)
    warnings = loaded.warnings + trial_warnings(loaded) if read else loaded.warnings
    try:
        if loaded.mqtt:
            make_client(loaded.mqtt, loaded.id)
    except SettingError as error:
        raise InputError(f"{path}: mqtt.{error}") from None
    counts = {
        "instruments": len(loaded.instruments),
        "assets": len(loaded.assets),
        "parameters": sum(len(asset.parameters) for asset in loaded.assets.values()),
        "signals": sum(quantity.role == "signal" for quantity in loaded.quantities.values()),
    }
    changes = consequences(loaded)
    notes = first_nominal_note(loaded)
    if as_json:
        remarks = {"warnings": warnings, "changes": changes, "notes": notes}
        print_json({"valid": True, "agent": loaded.id, **counts, **remarks})
    else:
        listed = ", ".join(counted(n, name.removesuffix("s")) for name, n in counts.items() if n)
        click.echo(f"{path} is valid: agent {loaded.id}, {listed}.")
        for heading, lines in (("Warning", warnings), ("Changed", changes), ("Note", notes)):
            for line in lines:
                click.echo(f"{heading}: {printable(line)}")
