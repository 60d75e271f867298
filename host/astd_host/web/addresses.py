"""Builds the addresses of the dashboard's pages."""

from urllib.parse import parse_qs, quote, urlencode, urlsplit


def link(path: str, /, **query: object) -> str:
    """Return `path` with a query of the values that are not empty. A list repeats its name."""
    given = {name: value for name, value in query.items() if value not in (None, "", [], ())}
    return f"{path}?{urlencode(given, doseq=True)}" if given else path


def asset_path(agent: str, asset: str) -> str:
    return f"/assets/{quote(agent, safe='')}/{quote(asset, safe='')}"


def unit_address(serial: str, type: str) -> str:
    return link("/unit", serial=serial, type=type)


def own_page(address: str, /, **changes: object) -> str:
    """Return only the path and query of `address`, so that no form can send its user to another site."""
    parts = urlsplit("/" + address.lstrip("/\\ \t\r\n"))
    return link(quote(parts.path, safe="/%"), **parse_qs(parts.query) | changes)
