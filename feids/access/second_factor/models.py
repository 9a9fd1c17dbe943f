import secrets

from django.db import models
from django.utils.crypto import constant_time_compare
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

from feids.models import Portfolio
from feids.models.reach import reached_through
from feids.sealed import SealedField

KEY_BYTES = 20


def new_key() -> str:
    return secrets.token_hex(KEY_BYTES)


class Authenticator(TOTPDevice):
    """A person's app. django-otp would keep its key in the clear, so that column stays empty."""

    sealed_key = SealedField(default=new_key)

    @property
    def bin_key(self) -> bytes:
        return bytes.fromhex(self.sealed_key)


class RecoveryCodes(StaticDevice):
    unused = SealedField(blank=True, help_text="With spaces between.")

    def verify_token(self, token: str) -> bool:
        codes = self.unused.split()
        others = [code for code in codes if not constant_time_compare(code, token)]
        if others == codes:
            self.throttle_increment()
            return False
        self.unused = " ".join(others)
        self.throttle_reset()
        return True


@reached_through(portfolio="portfolio")
class Requirement(models.Model):
    """Everyone with a role over this portfolio must sign in with a second factor."""

    portfolio = models.OneToOneField(
        Portfolio, models.CASCADE, primary_key=True, related_name="second_factor_requirement"
    )

    def __str__(self) -> str:
        return f"Second factor in {self.portfolio}"
