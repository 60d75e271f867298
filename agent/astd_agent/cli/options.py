"""What the agent's commands share."""

from pathlib import Path

import click

config_option = click.option(
    "--config",
    "path",
    type=click.Path(path_type=Path),
    default="astd.toml",
    envvar="ASTD_CONFIG",
    show_default=True,
    show_envvar=True,
    metavar="FILE",
    help="The agent's configuration.",
)
