import pytest
from django.core.exceptions import ImproperlyConfigured

from feids.sealed import SealedField


def test_a_secret_is_stored_unreadable_and_read_back_whole():
    field = SealedField()
    stored = field.get_prep_value("sésame")
    assert "same" not in stored
    assert field.from_db_value(stored, None, None) == "sésame"


def test_another_secret_key_is_named_as_the_cause(settings):
    stored = SealedField().get_prep_value("sésame")
    settings.SECRET_KEY = "another"
    with pytest.raises(ImproperlyConfigured, match="GRIDTENDER_SECRET_KEY"):
        SealedField().from_db_value(stored, None, None)
