"""What the platform tells a member. An agent keeps the latest, to start without the platform."""

from base64 import b64decode
from typing import Literal
from uuid import UUID

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import BaseModel, Field

from site_agent.community.caps import Cap, open_cap
from site_agent.community.channel import Credentials

NO_COMMUNITY = "This node is in no community."
PriorityName = Literal["low", "normal", "high"]


class Briefing(BaseModel, frozen=True):
    community: UUID
    platform_key: str = Field(description="Ed25519, in base64. It signs the cap and the passes.")
    cap: str = Field(description="In base64.")
    passes: dict[str, str] = Field(description="In base64, by the certificate's SHA-256 in hex.")
    size_kw: float = Field(ge=1e-3, allow_inf_nan=False)
    priority: PriorityName
    contacts: list[str] = Field(description="Some members' addresses, as IP:PORT.")

    @property
    def key(self) -> Ed25519PublicKey:
        return Ed25519PublicKey.from_public_bytes(b64decode(self.platform_key))

    def opened_cap(self) -> Cap:
        return open_cap(b64decode(self.cap), self.community, self.key)

    def credentials(self, key_pem: str, certificate_pem: str, authority_pem: str) -> Credentials:
        key = serialization.load_pem_private_key(key_pem.encode(), None)
        certificate = x509.load_pem_x509_certificate(certificate_pem.encode())
        signed_pass = self.passes.get(certificate.fingerprint(hashes.SHA256()).hex())
        if not (signed_pass and isinstance(key, ec.EllipticCurvePrivateKey)):
            raise ValueError("The platform has no pass for this node's certificate. Enrol again.")
        authority = x509.load_pem_x509_certificate(authority_pem.encode())
        return Credentials(key, certificate, b64decode(signed_pass), authority, self.key)
