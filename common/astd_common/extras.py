"""Says which optional part of the distribution brings a missing package."""

from astd_common.errors import AstdError

_PACKAGES = {
    "host": "alembic apprise argon2 fastapi icalendar jinja2 markupsafe multipart numpy openpyxl plotext "
    "plotly pydantic python_multipart requests scipy sqlalchemy starlette uvicorn",
    "visa": "pyvisa pyvisa_py usb",
    "snmp": "cryptography pyasn1 pysnmp",
    "modbus": "pymodbus",
    "postgres": "psycopg",
    "demo": "iotcore",
}


def missing_extra(error: ModuleNotFoundError) -> AstdError:
    """Return an error that names the extra to install, or raise `error` again if no extra would fix it."""
    package = (error.name or "").partition(".")[0]
    for extra, packages in _PACKAGES.items():
        if package in packages.split():
            return AstdError(
                f"this needs the package {package}; install it with: pip install 'astd[{extra}]' "
                f"(for a service: deploy/install.sh --extras {extra})"
            )
    raise error
