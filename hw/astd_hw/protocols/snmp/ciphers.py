"""SNMP v3's keys, signatures and ciphers (RFC 3414, 3826 and 7860), by the OpenSSL that Python uses."""

import _ssl
import contextlib
import ctypes
import hashlib
import hmac
import os
from functools import cache

from astd_common.errors import SettingError

_SIGNATURE_SIZES = {"md5": 12, "sha1": 12, "sha224": 16, "sha256": 24, "sha384": 32, "sha512": 48}
_KEY_SIZES = {"des": 16, "aes": 16, "aes192": 24, "aes256": 32}
_STRETCHED_TO = 2**20
_LONGEST_BLOCK = 16


class Signer:
    def __init__(self, protocol: str, password: str, engine: bytes) -> None:
        self._hash = _hash_name(protocol)
        self._key = _local_key(self._hash, password, engine)
        self.blank = bytes(_SIGNATURE_SIZES[self._hash])

    def signature(self, message: bytes) -> bytes:
        """`message` has `blank` in the place of its signature."""
        return hmac.digest(self._key, message, self._hash)[: len(self.blank)]

    def is_right(self, signature: bytes, message: bytes) -> bool:
        return hmac.compare_digest(signature, self.signature(message.replace(signature, self.blank, 1)))


class Cipher:
    def __init__(self, protocol: str, auth_protocol: str, password: str, engine: bytes) -> None:
        name = _hash_name(auth_protocol)
        key = _local_key(name, password, engine)
        # A short key is lengthened as Net-SNMP does it for AES-192 and AES-256.
        while len(key) < _KEY_SIZES[protocol]:
            key += hashlib.new(name, key).digest()
        self._key, self._is_des = key[: _KEY_SIZES[protocol]], protocol == "des"

    def encrypt(self, data: bytes, boots: int, uptime: int) -> tuple[bytes, bytes]:
        """The encrypted data, and its salt."""
        salt = boots.to_bytes(4) + os.urandom(4) if self._is_des else os.urandom(8)
        padding = bytes(-len(data) % 8 if self._is_des else 0)
        return self._apply(data + padding, boots, uptime, salt, encrypting=True), salt

    def decrypt(self, data: bytes, boots: int, uptime: int, salt: bytes) -> bytes:
        if len(salt) != 8:
            raise ValueError("a salt has eight bytes")
        return self._apply(data, boots, uptime, salt, encrypting=False)

    def _apply(self, data: bytes, boots: int, uptime: int, salt: bytes, encrypting: bool) -> bytes:
        if self._is_des:
            # OpenSSL 3 has no single DES, but triple DES with three equal keys is the same.
            start = bytes(one ^ other for one, other in zip(self._key[8:], salt, strict=True))
            return _run("des-ede3-cbc", self._key[:8] * 3, start, data, encrypting)
        start = boots.to_bytes(4) + uptime.to_bytes(4) + salt
        return _run(f"aes-{8 * len(self._key)}-cfb", self._key, start, data, encrypting)


def _hash_name(protocol: str) -> str:
    return "sha1" if protocol == "sha" else protocol


def _local_key(hash_name: str, password: str, engine: bytes) -> bytes:
    """The password is repeated to a megabyte and hashed, and that is hashed with the engine's id."""
    piece = password.encode() * 64
    whole_pieces, rest = divmod(_STRETCHED_TO, len(piece))
    stretched = hashlib.new(hash_name)
    for _ in range(whole_pieces):
        stretched.update(piece)
    stretched.update(piece[:rest])
    return hashlib.new(hash_name, stretched.digest() + engine + stretched.digest()).digest()


def _run(name: str, key: bytes, start: bytes, data: bytes, encrypting: bool) -> bytes:
    library = _openssl()
    cipher = ctypes.c_void_p(library.EVP_get_cipherbyname(name.encode()))
    context = ctypes.c_void_p(library.EVP_CIPHER_CTX_new())
    output, size = ctypes.create_string_buffer(len(data) + _LONGEST_BLOCK), ctypes.c_int()
    try:
        if not (
            cipher
            and context
            and library.EVP_CipherInit_ex(context, cipher, None, key, start, int(encrypting))
            and library.EVP_CIPHER_CTX_set_padding(context, 0)
            and library.EVP_CipherUpdate(context, output, ctypes.byref(size), data, len(data))
        ):
            raise SettingError("privacy_protocol", f"this system's OpenSSL has no {name}; choose another")
        return output.raw[: size.value]
    finally:
        library.EVP_CIPHER_CTX_free(context)


@cache
def _openssl() -> ctypes.CDLL:
    """The standard library offers no ciphers, and the cryptography package would cost the daemon 8 MiB."""
    for name in (getattr(_ssl, "__file__", None), "libcrypto.so.3", "libcrypto.so.1.1"):
        with contextlib.suppress(OSError, AttributeError):
            library = ctypes.CDLL(name)
            library.EVP_get_cipherbyname.restype = library.EVP_CIPHER_CTX_new.restype = ctypes.c_void_p
            return library
    raise SettingError(
        "privacy_password_file", "needs OpenSSL's library; install it: sudo apt install libssl3"
    )
