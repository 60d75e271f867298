"""The public interface, as a set of lines, read from the product itself."""

import importlib
import inspect
from importlib.metadata import distribution

import click

from astd_agent.config.keys import AgentKeys, AssetKeys, MqttKeys, ParameterKeys
from astd_common.tomlfile import keys_of
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings

PACKAGES = ("astd_agent", "astd_agent.testing", "astd_hw", "astd_host.planning")


def commands():
    """{"astd fund": [its visible flags]}. A group such as `astd user` has those of all its commands."""
    found = {}
    for script in distribution("astd").entry_points.select(group="console_scripts"):
        program = script.load()
        context = click.Context(program)
        for name in program.list_commands(context):
            found[f"{script.name} {name}"] = _flags(program.get_command(context, name))
    return found


def _flags(command):
    options = [each for each in command.params if isinstance(each, click.Option) and not each.hidden]
    flags = [flag for option in options for flag in option.opts if flag.startswith("--")]
    for inner in getattr(command, "commands", {}).values():
        flags += _flags(inner)
    return list(dict.fromkeys(flags))


def config_keys():
    """{"agent": [its keys]}"""
    tables = {"agent": AgentKeys, "mqtt": MqttKeys, "instrument": InstrumentSettings, "asset": AssetKeys}
    keys = {name: keys_of(kind) for name, kind in tables.items()}
    return {**keys, "parameter": [*keys_of(ParameterKeys), *SOURCE_KEYS]}


def python_names():
    """{"astd_agent.Tracker": the object}"""
    modules = map(importlib.import_module, PACKAGES)
    return {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }


def arguments(target):
    """A positional argument comes with its place, since moving it would break a caller."""
    if inspect.isclass(target) and issubclass(target, Exception | str):
        return []
    return [
        name if argument.kind is argument.KEYWORD_ONLY else f"{name} at {place}"
        for place, (name, argument) in enumerate(inspect.signature(target).parameters.items())
    ]
