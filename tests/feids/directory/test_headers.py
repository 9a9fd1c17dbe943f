import pytest
from django.test import RequestFactory

from feids.directory.headers import Shown, authorization_in, shown_in

ALADDIN = "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # RFC 7617's example


def scope(*values):
    return {"headers": [(b"authorization", value.encode()) for value in values]}


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Bearer gt_a", ("gt_a", "", None)),
        ("bEARER  gt_a ", ("gt_a", "", None)),
        ("Bearer", ("", "", None)),
        (ALADDIN, (None, "Aladdin", "open sesame")),
        ("Basic not-base64!", (None, "", "")),
        ("Digest gt_a", (None, "", None)),
        ("", (None, "", None)),
    ],
)
def test_a_view_and_a_fast_path_read_a_header_alike(header, expected):
    request = RequestFactory().get("/", headers={"Authorization": header})

    assert authorization_in(request) == authorization_in(scope(header)) == expected


def test_a_password_counts_only_where_it_is_taken():
    assert shown_in(scope(ALADDIN)) is None
    assert shown_in(scope(ALADDIN), takes_password=True) == Shown("open sesame")


def test_a_repeated_header_is_joined_as_django_joins_it():
    assert shown_in(scope("Bearer a", "Bearer b")) == Shown("a,Bearer b")
