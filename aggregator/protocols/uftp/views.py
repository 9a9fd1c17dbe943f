from django.http import HttpRequest, HttpResponse
from django.urls import path
from django.utils.decorators import method_decorator
from django.views import View
from django.views.decorators.csrf import csrf_exempt

from aggregator.protocols.uftp.incoming import ThrottledError, UnprovenError, receive
from timeseries.errors import InputError


@method_decorator(csrf_exempt, name="dispatch")
class MessageView(View):
    """The signature is the credential. An empty 200 says only that the message has arrived."""

    # A month's settlement is the largest message.
    max_body_bytes = 4 * 1024 * 1024

    def post(self, request: HttpRequest) -> HttpResponse:
        if not request.headers.get("Content-Length"):
            return _refusal(411, "Send a Content-Length.")
        if request.content_type != "text/xml":
            return _refusal(400, "Send text/xml.")
        try:
            receive(request.body)
        except InputError as error:
            return _refusal(400, str(error))
        except UnprovenError as error:
            return _refusal(401, str(error))
        except ThrottledError as error:
            return _refusal(429, str(error))
        return HttpResponse()


def _refusal(status: int, reason: str) -> HttpResponse:
    return HttpResponse(reason, status=status, content_type="text/plain; charset=utf-8")


urlpatterns = [path("shapeshifter/api/v3/message", MessageView.as_view(), name="uftp-endpoint")]
