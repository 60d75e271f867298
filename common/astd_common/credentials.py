"""Passwords and certificates, which are kept in files so that no configuration holds them."""

import ssl
from pathlib import Path

from astd_common.errors import SettingError


def read_secret(path: str | Path, key: str) -> str:
    """Return the file's first line. `key` is the setting that names the file."""
    try:
        with Path(path).open(encoding="utf-8-sig") as file:
            return file.readline(4096).rstrip("\r\n")
    except OSError as error:
        raise SettingError(key, f"cannot read {path} ({error.strerror}); check the path") from None
    except UnicodeDecodeError:
        raise SettingError(key, f"{path} is not UTF-8 text; save it as UTF-8") from None


def tls_context(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    """Return a client's context, which verifies the server's certificate and name. Raises SettingError."""
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=ca_file)
        # So that ca_file may hold a device's own certificate, where its maker's authority is not to be had.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if cert_file:
            key = "cert_file"
            # An empty pass phrase makes an encrypted key fail, where OpenSSL would ask at the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        path = ca_file if key == "ca_file" else cert_file
        raise SettingError(
            key,
            f"cannot use {path} ({error.strerror}); give readable PEM files, and a key with no pass phrase",
        ) from None
    return context
