"""Account numbers, tax ids and countries: checked, and brought into one spelling."""

import re

import pycountry
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from stdnum import vatin
from stdnum.exceptions import InvalidComponent
from stdnum.exceptions import ValidationError as NotANumberError

MASK = "••••"
VAT_PREFIXES = {"GR": "EL"}


def checked_iban(text: str) -> str:
    # Imported late, for its registry of all banks.
    from schwifty import IBAN

    try:
        return str(IBAN(re.sub(r"^IBAN:?|[\s.-]", "", text.upper()), validate_bban=True))
    except ValueError:
        # The library's message would repeat the number.
        message = _("This is not a valid IBAN. Check its country, its length and each digit.")
        raise ValidationError(message) from None


def checked_bic(text: str) -> str:
    from schwifty import BIC

    try:
        return str(BIC(text))
    except ValueError:
        message = _("This is not a valid BIC. It has 8 or 11 characters, like ABNANL2A.")
        raise ValidationError(message) from None


def bic_of(iban: str) -> str:
    """Blank where the bank is not in the registry."""
    from schwifty import IBAN

    return str(IBAN(iban).bic or "")


def is_in_sepa(iban: str) -> bool:
    from schwifty import IBAN

    return IBAN(iban, allow_invalid=True).in_sepa_zone


def masked(iban: str) -> str:
    return f"{iban[:2]}{MASK}{iban[-4:]}" if iban else ""


def checked_country(text: str) -> str:
    """Takes the code or the English name."""
    try:
        return pycountry.countries.lookup("GB" if text.upper() == "UK" else text).alpha_2
    except LookupError:
        raise ValidationError(_("Give the country's two-letter code, like NL.")) from None


def country_name(code: str) -> str:
    return pycountry.countries.lookup(code).name


def checked_tax_id(text: str, country: str) -> str:
    """A VAT number, which begins with its country, has check digits. Other ids stay as typed."""
    prefix = text[:2].upper()
    is_vat_number = prefix in (country, VAT_PREFIXES.get(country)) and not text[2:5].isalpha()
    try:
        return vatin.validate(text) if is_vat_number else text
    except InvalidComponent:
        return text
    except NotANumberError:
        raise ValidationError(_("This is not a valid VAT number. Check each digit.")) from None
