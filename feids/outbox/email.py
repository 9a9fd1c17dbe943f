"""Email through the outbox."""

from smtplib import SMTPRecipientsRefused, SMTPResponseException

from django.conf import settings
from django.core.mail import send_mail
from django.template.loader import render_to_string

from feids.outbox.queue import NotSentError


def send_email(address: str, template: str, context: dict[str, object]) -> None:
    """For a carrier. The template's first line is the subject.

    A message holds ids, and its carrier looks them up, so the outbox keeps no personal data.
    """
    context = {"public_url": settings.PUBLIC_URL, **context}
    subject, _, body = render_to_string(template, context).strip().partition("\n\n")
    try:
        send_mail(" ".join(subject.split()), body, None, [address])
    except SMTPRecipientsRefused as error:
        is_permanent = all(code >= 500 for code, _ in error.recipients.values())
        raise NotSentError("The address was refused.", is_permanent=is_permanent) from error
    except SMTPResponseException as error:
        raise NotSentError(f"The mail server answered {error.smtp_code}.") from error
    except OSError as error:
        raise NotSentError(f"The mail server cannot be reached: {error}") from error
