"""Notices by any service that Apprise reaches, such as SMS, a chat or a pager."""

from typing import Any

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from feids.outbox.guard import DEADLINE_SECONDS, guarded
from feids.outbox.queue import NotSentError

# They act on this machine, where the one who entered them may have no rights.
LOCAL_PLUGINS = {"blink1", "dbus", "glib", "gnome", "macosx", "swiftdialog", "syslog", "windows"}


def service_name(url: str) -> str:
    """Such as "Slack". Unlike the address, it is no secret."""
    if service := _service(url):
        return str(service.service_name)
    raise ValidationError(_("Apprise does not know this address."))


def notify(url: str, title: str, body: str, *, is_critical: bool, allow_private: bool) -> None:
    """For a carrier."""
    if (service := _service(url)) is None:
        raise NotSentError("Apprise does not know this address.", is_permanent=True)
    name, level = str(service.service_name), "failure" if is_critical else "warning"
    service.socket_connect_timeout = service.socket_read_timeout = DEADLINE_SECONDS
    with guarded(f"The server of {name}", allow_private=allow_private):
        if not service.notify(body=body, title=title, notify_type=level, body_format="text"):
            raise NotSentError(f"{name} did not take it. The log has more.", is_down=True)


def _service(url: str) -> Any:
    import apprise  # Late, since its plugins take half a second to load.

    # Some addresses can name a file to be read.
    service = apprise.Apprise.instantiate(url, asset=apprise.AppriseAsset(allow_path=""))
    if service is None or not service.enabled:
        return None
    return None if type(service).__module__.split(".")[2] in LOCAL_PLUGINS else service
