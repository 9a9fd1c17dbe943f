"""Email through the outbox."""

from smtplib import SMTPRecipientsRefused, SMTPResponseException

from django.conf import settings
from django.core.mail import send_mail
from django.template.loader import render_to_string

from feids.outbox.guard import guarded
from feids.outbox.queue import NotSentError

# The lowest reply code that means "do not try again" (RFC 5321, 4.2.1).
PERMANENT = 500


def compose(template: str, context: dict[str, object]) -> tuple[str, str]:
    """The subject, which is the template's first line, and the body."""
    context = {"public_url": settings.PUBLIC_URL, **context}
    subject, _, body = render_to_string(template, context).strip().partition("\n\n")
    return " ".join(subject.split()), body


def send_email(address: str, template: str, context: dict[str, object]) -> None:
    """For a carrier.

    A message holds ids, and its carrier looks them up, so the outbox keeps no personal data.
    """
    subject, body = compose(template, context)
    with guarded("The mail server", allow_private=True):
        try:
            send_mail(subject, body, None, [address])
        except SMTPRecipientsRefused as error:
            [(code, _)] = error.recipients.values()
            refusal = f"The mail server refused the address, with {code}."
            raise NotSentError(refusal, is_permanent=code >= PERMANENT) from error
        except SMTPResponseException as error:
            code = error.smtp_code
            refusal = f"The mail server answered {code}."
            raise NotSentError(refusal, is_permanent=code >= PERMANENT) from error
        except OSError as error:
            cause = f"The mail server cannot be reached: {error}"
            raise NotSentError(cause, is_down=True) from error
