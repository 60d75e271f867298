"""`astd-agent probe`, which tries an instrument and prints a configuration for it."""

import re
import shlex
import tomllib
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import json_option, print_json
from astd_common.errors import InputError, SettingError
from astd_common.textsafe import printable
from astd_common.tomlfile import keys_of, refuse_unknown_keys
from astd_common.tomlwriter import toml_text
from astd_common.wire.quality import Quality
from astd_hw.address import protocol_of_url
from astd_hw.probing.detection import Findings, SettingsDetector
from astd_hw.probing.offers import MOST_OFFERS
from astd_hw.probing.ports import local_ports
from astd_hw.profiles import profile_names, read_profile
from astd_hw.protocols import BUILT_IN
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings

_INSTRUMENT_KEYS = keys_of(InstrumentSettings)


@click.command()
@click.argument("address", required=False)
@click.option("--query", help="The measuring query, such as 'MEAS:VOLT:DC?'; or an OID, a path or a topic.")
@click.option("--command", help="A program to run in place of ADDRESS, with its arguments, in quotes.")
@click.option("--unit", help="The unit that the reading should have.")
@click.option("--field", help="The field of the reply to read: its number from 1, or its name.")
@click.option("--protocol", help=f"One of: {', '.join(BUILT_IN)}. It is usually clear from the address.")
@click.option("--profile", help="An instrument family; see --profiles.")
@click.option("--baud", type=int, help="The serial speed (9600).")
@click.option("--framing", help="Data bits, parity and stop bits (8N1).")
@click.option("--timeout", help="How long to wait for a reply (2s).")
@click.option("--gpib-address", type=int, help="The instrument's address behind a Prologix adapter.")
@click.option("--register", type=int, help="The Modbus register to read, from 0.")
@click.option(
    "--set", "others", multiple=True, metavar="KEY=VALUE", help="Any other instrument or source key."
)
@click.option("--scan", is_flag=True, help="Try the common baud rates until it answers.")
@click.option("--profiles", "list_profiles", is_flag=True, help="List the profiles.")
@json_option
def probe(
    address: str | None, others: tuple[str, ...], scan: bool, list_profiles: bool, as_json: bool, **flags: Any
) -> None:
    """List serial ports, or try the instrument at ADDRESS.

    ADDRESS is tcp://HOST:PORT, a serial port, rfc2217://HOST:PORT or a VISA name. Shows the instrument's
    identity, its raw reply and the reading in it, and prints a configuration to paste. It measures only
    when given --query, and leaves alone a serial port that a running agent holds.

    For snmp://HOST, http://HOST/PATH, mqtt://HOST or --command, it lists the numbers that are on offer.
    """
    keys = {key: value for key, value in flags.items() if value is not None}
    keys.update(map(_key_and_value, others))
    if list_profiles:
        _list_profiles(as_json)
    elif address is None and not keys:
        _list_ports(as_json)
    else:
        found = _detect(keys if address is None else {"address": address, **keys}, scan)
        if as_json:
            _report_json(found)
        else:
            _report(found)
        is_refused = found.reading and found.reading.quality is not Quality.GOOD
        if not found.offers and (is_refused or not found.answered):
            raise click.exceptions.Exit(1)


def _key_and_value(text: str) -> tuple[str, Any]:
    """Return the key and the value of one --set."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set flow_control=rts-cts")
    # A TOML value, else text with TOML's escapes such as \r, else text as it is, such as a pattern.
    for spelling in (value, f'"{value}"'):
        try:
            return key.strip(), tomllib.loads(f"value = {spelling}")["value"]
        except (ValueError, RecursionError):
            continue
    return key.strip(), value


def _detect(keys: dict[str, Any], scan: bool) -> Findings:
    """Fill in the keys that the address implies, and try the instrument."""
    if str(keys.get("field")).isdecimal():
        keys["field"] = int(keys["field"])
    address = str(keys.get("address"))
    if isinstance(keys.get("command"), str):
        keys["command"] = _words(keys["command"])
    if protocol := protocol_of_url(address):
        keys.setdefault("protocol", protocol)
        # What follows the host in a URL is the query.
        found = re.fullmatch(r"(\w+://[^/?]*)(.*)", address, re.DOTALL)
        if found and found[2].strip("/"):
            keys["address"] = found[1]
            keys.setdefault("query", found[2] if protocol == "http" else found[2].removeprefix("/"))
    elif "protocol" not in keys and "profile" not in keys:
        if "command" in keys:
            keys["protocol"] = "command"
            # Without its profile, the exit status of an ailing disk would count as a failure.
            if _runs_smartctl(keys["command"]):
                keys["profile"] = "smartctl"
        elif "register" in keys:
            keys["protocol"] = "modbus-tcp" if address.startswith("tcp://") else "modbus-rtu"
        elif Path(address).is_file():
            keys["protocol"] = "file"
    try:
        refuse_unknown_keys(keys, {*_INSTRUMENT_KEYS, *SOURCE_KEYS})
        instrument = {key: value for key, value in keys.items() if key in _INSTRUMENT_KEYS}
        source = {key: value for key, value in keys.items() if key in SOURCE_KEYS}
        return SettingsDetector(instrument, source, Path.cwd()).run(scan)
    except SettingError as error:
        raise InputError(f"{error} (here, a flag or --set KEY=VALUE stands for each line)") from None


def _runs_smartctl(command: object) -> bool:
    """Return whether `command` runs smartctl for its JSON output."""
    words = [str(word) for word in command] if isinstance(command, list) else []
    return any(Path(word).name == "smartctl" for word in words) and bool({"--json", "-j"} & set(words))


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError:
        raise InputError("--command has a quotation mark that is not closed; close it") from None


def _list_profiles(as_json: bool) -> None:
    profiles = {name: read_profile(name, Path.cwd()).get("about", "") for name in profile_names()}
    if as_json:
        print_json(profiles)
        return
    for name, about in profiles.items():
        click.echo(printable(f"{name:<24}{about}"))


def _list_ports(as_json: bool) -> None:
    ports = local_ports()
    if as_json:
        print_json(ports)
        return
    for port in ports:
        notes = [
            port.device,
            port.description,
            "" if port.accessible else "no permission: join the group dialout",
        ]
        known = [note for note in notes if note not in ("", "n/a", port.address)]
        click.echo(printable(port.address + (f"  ({', '.join(known)})" if known else "")))
    if not ports:
        click.echo("No serial ports were found.")
    click.echo(
        "To try an instrument: astd-agent probe ADDRESS, with a port or such as tcp://192.168.1.20:5025"
    )


def _config(found: Findings) -> str | None:
    """Return the block for the configuration file, if the instrument has answered."""
    if not found.answered:
        return None
    value = found.reading.value if found.reading else None
    nominal = "first" if value is None else float(f"{value:.6g}")
    parameter = {"instrument": "meter", **found.source, "nominal": nominal}
    tables = {
        "instruments": {"meter": found.instrument},
        "assets": {"unit-1": {"type": "unit", "must_last": "1min", "parameters": {"output": parameter}}},
    }
    # A made-up limit would be pasted and trusted, so the line stays a comment until the user fills it in.
    return toml_text(tables) + "# limit = ...   needed: the value at which the unit is out of tolerance\n"


def _report_json(found: Findings) -> None:
    print_json(
        {
            "address": found.instrument.get("address"),
            "identity": found.identity,
            "raw": found.raw,
            "reading": found.reading,
            "offers": found.offers,
            "hints": found.hints,
            "config": _config(found),
        }
    )


def _report(found: Findings) -> None:
    for offer in found.offers:
        value = f"{offer.value:.10g}" if isinstance(offer.value, float) else repr(offer.value)
        keys = ", ".join(toml_text(offer.keys).splitlines())
        click.echo(printable(f"{value:>14}   {keys}"))
    if found.offers:
        if len(found.offers) == MOST_OFFERS:
            click.echo(f"(Only the first {MOST_OFFERS} are listed.)")
        click.echo()
    rows = [("Identity", found.identity), ("Raw reply", found.raw)]
    if reading := found.reading:
        value = (
            "" if reading.value is None else f"{reading.value:.10g} {found.source.get('unit', '')}".strip()
        )
        rows += [
            ("Reading", f"{value} ({reading.quality})" if value else reading.quality),
            ("Why", reading.detail),
        ]
    for heading, text in [*rows, *(("Hint", hint) for hint in found.hints)]:
        if text:
            click.echo(f"{heading + ':':<11}{printable(text)}")
    if config := _config(found):
        click.echo(f"\nFor the configuration file:\n\n{config}", nl=False)
