"""With an https address, TLS ends at a proxy, and what reaches us is plain."""

from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponse

View = Callable[[HttpRequest], HttpResponse]


def assume_proxy_tls(get_response: View) -> View:
    """Unless the proxy says otherwise, so that one which says nothing is not redirected for ever.

    A program on this machine may go past the proxy, and its API links must stay plain.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        is_past_proxy = f"https://{request.headers.get('Host')}" != settings.PUBLIC_URL
        if settings.SECURE_SSL_REDIRECT and not (is_past_proxy and request.path[:5] == "/api/"):
            request.META.setdefault("HTTP_X_FORWARDED_PROTO", "https")
        return get_response(request)

    return middleware
