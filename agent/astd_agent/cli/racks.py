"""Which rack a command means, on a computer where an agent is also installed as a service."""

import contextlib
import os
from pathlib import Path

import click

from astd_agent.config.load import load_config
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.store.archive import LackingRightsError, require_right_to_read
from astd_common.errors import AstdError, InputError
from astd_common.textsafe import printable


def load_rack(path: Path, *, to_write: bool = False) -> Config:
    """Return the configuration at `path`. If that is only the default, point to a service that runs."""
    require_right_to_read(path)
    config = load_config(path)
    is_default = (
        click.get_current_context().get_parameter_source("path") is click.core.ParameterSource.DEFAULT
    )
    if is_default and (service := _running_service(config)):
        hint = f"the service runs with {service}, and this folder's {path} is another rack"
        if to_write:
            raise InputError(f"{hint}; say which you mean, with --config {service} or --config {path}")
        click.echo(printable(f"Note: {hint}; for the service, add --config {service}"), err=True)
    return config


def _running_service(config: Config) -> Path | None:
    service = Path(os.environ.get("ASTD_SERVICE_CONFIG", "/etc/astd/agent.toml"))
    with contextlib.suppress(AstdError):
        if control.is_answered(config.database):
            return None
        try:
            require_right_to_read(service)
            return service if control.is_answered(load_config(service).database) else None
        except LackingRightsError:
            return service
    return None
