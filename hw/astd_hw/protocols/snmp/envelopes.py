"""What a PDU is wrapped in on its way, and the simplest such envelope: the community of v1 and v2c."""

from abc import ABC, abstractmethod
from collections.abc import Container, Sequence

from pyasn1.type import univ

from astd_common.credentials import read_secret
from astd_hw.keys import InstrumentSettings
from astd_hw.protocols.snmp.messages import RESPONSE, Pdu, decode, decode_pdu, encode, sequence_of

_USUAL_COMMUNITY = "public"
_MESSAGE = sequence_of(version=univ.Integer(), community=univ.OctetString(), pdu=univ.Any())


class AskAgain(Exception):
    """The envelope has learnt something of the device, and the request must be sent anew."""


class SnmpEnvelope(ABC):
    """Wraps requests and unwraps replies, for one version of SNMP."""

    fix_for_silence: str
    secrets: Sequence[str]

    @abstractmethod
    def wrap(self, pdu: bytes, request_id: int) -> bytes:
        """Return the datagram that carries a request."""

    @abstractmethod
    def unwrap(self, datagram: bytes, request_ids: Container[int]) -> Pdu | None:
        """Return the response to one of these requests, or None for any other datagram.

        Raises AskAgain, Refusal, or one of MALFORMED.
        """

    def probe(self, request_id: int) -> bytes | None:
        """Return a datagram that finds out whether a silent device has changed, if there is such a one."""
        return None


class CommunityEnvelope(SnmpEnvelope):
    """The envelope of v1 and v2c, which differ only in the version's number."""

    fix_for_silence = "check the address, community and version, and that the device allows this computer"

    def __init__(self, settings: InstrumentSettings) -> None:
        self._version = 0 if settings.version == "1" else 1
        if settings.community_file:
            self._community = read_secret(settings.community_file, "community_file")
        else:
            self._community = settings.community or _USUAL_COMMUNITY
        self.secrets = (self._community,)

    def wrap(self, pdu: bytes, request_id: int) -> bytes:
        return encode(_MESSAGE, version=self._version, community=self._community.encode(), pdu=pdu)

    def unwrap(self, datagram: bytes, request_ids: Container[int]) -> Pdu | None:
        pdu = decode_pdu(bytes(decode(_MESSAGE, datagram)["pdu"]))
        return pdu if pdu.kind == RESPONSE and pdu.request_id in request_ids else None
