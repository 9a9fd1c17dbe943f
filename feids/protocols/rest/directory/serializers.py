from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from feids.access.issuing import LONGEST_DAYS, MACHINE_ROLES
from feids.access.rules import permitted
from feids.directory.authority import authority
from feids.directory.certificates import DEFAULT_DAYS
from feids.directory.jwts import DEFAULT_MINUTES, LONGEST_MINUTES
from feids.directory.models import Certificate, Group, Member, Node
from feids.directory.pki import MAX_PEM_LENGTH
from feids.models import Portfolio


class ReachedField(serializers.PrimaryKeyRelatedField):
    """A row beyond the view's roles gets the same answer as one that does not exist."""

    def __init__(self, **options: Any) -> None:
        super().__init__(pk_field=serializers.IntegerField(), **options)

    def get_queryset(self) -> QuerySet[Any]:
        rows: Any = super().get_queryset()
        return permitted(self.context["request"].user, rows, self.context["view"].roles)


def portfolio_field(**options: Any) -> ReachedField:
    return ReachedField(queryset=Portfolio.objects.filter(retired_at=None), **options)


def pem_field(**options: Any) -> serializers.CharField:
    return serializers.CharField(max_length=MAX_PEM_LENGTH, help_text="In PEM.", **options)


class NodeCertificateSerializer(serializers.ModelSerializer):
    state = serializers.ChoiceField(["valid", "early", "expired", "suspended", "revoked"])

    class Meta:
        model = Certificate
        fields = [
            *("id", "node", "fingerprint", "serial", "issuer", "is_imported", "pem"),
            *("valid_from", "expires_at", "revoked_at", "state"),
        ]


class NewCertificateSerializer(serializers.Serializer):
    node = serializers.UUIDField()
    signing_request = pem_field(required=False)
    certificate = pem_field(required=False)
    days = serializers.IntegerField(default=DEFAULT_DAYS, min_value=1, max_value=LONGEST_DAYS)

    def validate(self, values: dict[str, Any]) -> dict[str, Any]:
        if ("signing_request" in values) == ("certificate" in values):
            message = "Give either a signing request, or a certificate to import."
            raise serializers.ValidationError({"signing_request": message})
        return values


class DirectoryNodeSerializer(serializers.ModelSerializer):
    site = serializers.CharField(source="site.reference", allow_null=True, read_only=True)
    state = serializers.ChoiceField(["active", "suspended", "revoked"], read_only=True)

    class Meta:
        model = Node
        fields = ["id", "name", "portfolio", "site", "role", "groups", "created_at", "state"]
        read_only_fields = ["portfolio", "role", "groups", "created_at"]


class NewNodeSerializer(serializers.Serializer):
    portfolio = portfolio_field()
    role = serializers.ChoiceField([role.value for role in MACHINE_ROLES], default="gateway")
    over = serializers.CharField(
        max_length=200,
        allow_blank=True,
        help_text="The site's reference or the DSO's name. Empty is a gateway for every site.",
    )
    name = serializers.CharField(max_length=100, default="", allow_blank=True)


class DirectoryPeerSerializer(serializers.Serializer):
    """All that one node learns of another."""

    id = serializers.UUIDField()
    fingerprints = serializers.SerializerMethodField(help_text="Of its valid certificates.")

    def get_fingerprints(self, node: Any) -> list[str]:
        return [certificate.fingerprint for certificate in node.valid_certificates]


class GroupMemberSerializer(serializers.ModelSerializer):
    node = serializers.UUIDField(source="node_id")
    is_administrator = serializers.BooleanField(default=False)

    class Meta:
        model = Member
        fields = ["node", "is_administrator"]


class DirectoryGroupSerializer(serializers.ModelSerializer):
    portfolio = portfolio_field()
    talks_to = ReachedField(queryset=Group.objects.all(), many=True, required=False)
    members = GroupMemberSerializer(many=True, read_only=True)

    class Meta:
        model = Group
        fields = ["id", "portfolio", "name", "description", "talks_to", "members"]
        validators: list[Any] = []


class JwtTermsSerializer(serializers.Serializer):
    minutes = serializers.IntegerField(
        default=DEFAULT_MINUTES, min_value=1, max_value=LONGEST_MINUTES
    )


class JwtSerializer(serializers.Serializer):
    token = serializers.CharField()
    expires_at = serializers.DateTimeField()


class SigningRequestSerializer(serializers.Serializer):
    signing_request = pem_field()


class EnrolmentSerializer(SigningRequestSerializer):
    code = serializers.CharField(max_length=100)


class CredentialsSerializer(serializers.Serializer):
    node = serializers.UUIDField(source="node.pk")
    site = serializers.CharField(source="node.site.reference", allow_null=True)
    certificate = serializers.CharField(source="certificate.pem")
    authority = serializers.SerializerMethodField(help_text="Its certificate, in PEM.")
    token = serializers.CharField()
    expires_at = serializers.DateTimeField(source="certificate.expires_at")

    @extend_schema_field(str)
    def get_authority(self, credentials: Any) -> str:
        return authority().certificate


class CodeTermsSerializer(serializers.Serializer):
    portfolio = portfolio_field(required=False, help_text="Needed if you work for several.")
    site = serializers.CharField(max_length=64, help_text="Its reference.")


class CodeSerializer(serializers.Serializer):
    code = serializers.CharField()
    expires_at = serializers.DateTimeField()
