"""What the three commands share: lazy loading, one-line errors, JSON output."""

import importlib
import os
import sys
from collections.abc import Mapping
from typing import Any

import click
import msgspec

from astd_common.durations import parse_duration
from astd_common.errors import AstdError, InputError
from astd_common.extras import missing_extra
from astd_common.textsafe import printable
from astd_common.version import __version__

json_option = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")


class Duration(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A flag's value such as 30d, in seconds."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return value if isinstance(value, float) else parse_duration(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


def print_json(value: object) -> None:
    """Print `value` as JSON, in which NaN and Infinity become null."""
    click.echo(msgspec.json.format(msgspec.json.encode(value), indent=2))


class Program(click.Group):
    """A group that imports a command only when it runs, so that help is quick and the daemon lean.

    `sections` maps a heading to its commands, each as name: ("module:function", summary).
    """

    def __init__(self, name: str, about: str, sections: Mapping[str, Mapping[str, tuple[str, str]]]) -> None:
        super().__init__(name, help=about, context_settings={"help_option_names": ["-h", "--help"]})
        click.version_option(__version__, prog_name=name)(self)
        self._sections = sections
        self._targets = {name: entry[0] for section in sections.values() for name, entry in section.items()}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._targets)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._targets:
            return None
        module, function = self._targets[cmd_name].split(":")
        command: click.Command = getattr(importlib.import_module(module), function)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, section in self._sections.items():
            with formatter.section(heading):
                formatter.write_dl([(name, summary) for name, (_, summary) in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and turn each expected error into a message and an exit status."""
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            failure = missing_extra(error)
        except AstdError as error:
            failure = error
        except MemoryError:
            failure = AstdError("out of memory; give a smaller input, or use a computer with more memory")
        except BrokenPipeError:
            # The reader, such as `head`, has had enough; keep Python's last flush quiet too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(1)
        except OSError as error:
            failure = AstdError(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        click.echo("Error: " + "\n".join(map(printable, str(failure).split("\n"))), err=True)
        raise click.exceptions.Exit(failure.exit_status)
