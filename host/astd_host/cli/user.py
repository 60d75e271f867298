"""`astd user`: the dashboard's accounts."""

import sys
from pathlib import Path
from typing import get_args

import click
from rich.console import Console

from astd_common.commandline import json_option, print_json
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_host.cli.options import database_option
from astd_host.fleet.terminal import aligned
from astd_host.fleet.wording import day
from astd_host.store import open_store
from astd_host.store.accounts import AccessToken, Role
from astd_host.web import accounts

_ROLES = click.Choice(get_args(Role))
_name_argument = click.argument("name")
_password_file_option = click.option(
    "--password-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A file whose first line is the password. Without it, you are asked.",
)


@click.group()
def user() -> None:
    """Keep the dashboard's accounts. Once there is one, the dashboard asks for a login."""


@user.command()
@_name_argument
@click.option("--role", type=_ROLES, required=True, help="A viewer reads and plans. Crew may also act.")
@_password_file_option
@click.option("--no-password", is_flag=True, help="For an account that comes by a login proxy or a token.")
@database_option
def add(name: str, role: Role, password_file: Path | None, no_password: bool, database: str) -> None:
    """Add an account."""
    if no_password and password_file:
        raise click.UsageError("give --password-file or --no-password, not both")
    accounts.check_name(name)
    password_hash = None if no_password else accounts.hash_password(_new_password(password_file))
    # Accounts may come before the first server, which cannot leave 127.0.0.1 without them.
    with open_store(database, create=True) as store:
        is_first = not store.accounts.exist()
        store.accounts.add(name, role, password_hash)
        click.echo(f"Added {name} as {role} to {store.name}.")
    if is_first:
        click.echo("Its dashboard now asks for a login, from people and from programs such as Prometheus.")


@user.command("list")
@database_option
@json_option
def list_accounts(database: str, as_json: bool) -> None:
    """List the accounts and their tokens."""
    with open_store(database) as store:
        found = [(account, store.accounts.tokens_of(account.name)) for account in store.accounts.all()]
    if as_json:
        print_json(
            [
                {
                    "name": account.name,
                    "role": account.role,
                    "has_password": account.password_hash is not None,
                    "created": account.created,
                    "tokens": tokens,
                }
                for account, tokens in found
            ]
        )
        return
    if not found:
        click.echo("There is no account. `astd user add` makes one.")
        return
    rows = [
        (
            account.name,
            account.role,
            "yes" if account.password_hash else "no",
            day(account.created),
            ", ".join(map(_describe_token, tokens)),
        )
        for account, tokens in found
    ]
    click.echo("\n".join(aligned(Console(), ("Name", "Role", "Password", "Added", "Tokens"), rows)))


@user.command()
@_name_argument
@database_option
def remove(name: str, database: str) -> None:
    """Remove an account, and end its sessions and tokens. Its signatures stay on record."""
    with open_store(database) as store:
        store.accounts.remove(name)
        was_last = not store.accounts.exist()
    click.echo(f"Removed {printable(name)}.")
    if was_last:
        click.echo("It was the last account. A dashboard that other computers can reach stays closed.")


@user.command()
@_name_argument
@_password_file_option
@database_option
def password(name: str, password_file: Path | None, database: str) -> None:
    """Set an account's password, and end its sessions."""
    with open_store(database) as store:
        store.accounts.set_password(name, accounts.hash_password(_new_password(password_file)))
    click.echo(f"Changed the password of {printable(name)}, whose sessions have ended. Tokens go on working.")


@user.command("role")
@_name_argument
@click.argument("role", type=_ROLES)
@database_option
def change_role(name: str, role: Role, database: str) -> None:
    """Change an account's role."""
    with open_store(database) as store:
        store.accounts.set_role(name, role)
    click.echo(f"The role of {printable(name)} is now {role}.")


@user.command()
@_name_argument
@click.option("--calendar", is_flag=True, help="Make a token that opens only the calendar.")
@click.option("--label", default="", help="What the token is for.")
@click.option("--withdraw", metavar="ID", help="Withdraw this token, as `astd user list` names it.")
@database_option
@json_option
def token(name: str, calendar: bool, label: str, withdraw: str | None, database: str, as_json: bool) -> None:
    """Make a token with the account's rights, and print it. It is shown only once."""
    if withdraw is not None:
        _withdraw_token(database, name, withdraw, as_json)
        return
    token_id = accounts.new_token_id()
    with open_store(database) as store:
        secret = accounts.make_token(store, name, token_id, "calendar" if calendar else "full", label)
    if as_json:
        print_json({"id": token_id, "token": secret})
        return
    click.echo(secret)
    if sys.stdout.isatty():
        use = "Add it to the calendar's address, as ?token=..." if calendar else "Send it as a bearer token."
        click.echo(f"This is token {token_id}, and it is shown only once. {use}")


def _withdraw_token(database: str, name: str, token_id: str, as_json: bool) -> None:
    with open_store(database) as store:
        if not store.accounts.remove_token(name, token_id):
            raise InputError(f"{name} has no token with that id; `astd user list` shows the ids")
    if as_json:
        print_json({"id": token_id, "withdrawn": True})
    else:
        click.echo(f"Withdrew the token {token_id}.")


def _new_password(path: Path | None) -> str:
    """Return the password in the file, or else ask for one at the terminal."""
    if path:
        return accounts.read_password(path)
    if not sys.stdin.isatty():
        raise InputError("there is no terminal at which to ask for the password; give --password-file FILE")
    typed: str = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    return typed


def _describe_token(token: AccessToken) -> str:
    notes = [note for note in (token.label, "calendar only" if token.scope == "calendar" else "") if note]
    return f"{token.id} ({'; '.join(notes)})" if notes else token.id
