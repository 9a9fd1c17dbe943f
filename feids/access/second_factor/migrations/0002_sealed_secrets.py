from typing import Any

import django.db.models.deletion
from django.db import migrations, models

import feids.access.second_factor.models
import feids.sealed


def seal_secrets(apps: Any, schema_editor: Any) -> None:
    """A raw save adds the row of our table alone, beside the one that django-otp has."""
    authenticator, codes = (
        apps.get_model("second_factor", name) for name in ("Authenticator", "RecoveryCodes")
    )
    devices = apps.get_model("otp_totp", "TOTPDevice").objects
    for device in devices.all():
        authenticator(totpdevice_ptr=device, sealed_key=device.key).save_base(raw=True)
    devices.update(key="")
    for device in apps.get_model("otp_static", "StaticDevice").objects.all():
        unused = " ".join(device.token_set.values_list("token", flat=True))
        codes(staticdevice_ptr=device, unused=unused).save_base(raw=True)
    apps.get_model("otp_static", "StaticToken").objects.all().delete()


class Migration(migrations.Migration):
    dependencies = [
        ("otp_static", "0003_add_timestamps"),
        ("otp_totp", "0003_add_timestamps"),
        ("second_factor", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Authenticator",
            fields=[
                (
                    "totpdevice_ptr",
                    models.OneToOneField(
                        auto_created=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        parent_link=True,
                        primary_key=True,
                        serialize=False,
                        to="otp_totp.totpdevice",
                    ),
                ),
                (
                    "sealed_key",
                    feids.sealed.SealedField(default=feids.access.second_factor.models.new_key),
                ),
            ],
            options={
                "abstract": False,
            },
            bases=("otp_totp.totpdevice",),
        ),
        migrations.CreateModel(
            name="RecoveryCodes",
            fields=[
                (
                    "staticdevice_ptr",
                    models.OneToOneField(
                        auto_created=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        parent_link=True,
                        primary_key=True,
                        serialize=False,
                        to="otp_static.staticdevice",
                    ),
                ),
                ("unused", feids.sealed.SealedField(blank=True, help_text="With spaces between.")),
            ],
            options={
                "abstract": False,
            },
            bases=("otp_static.staticdevice",),
        ),
        migrations.RunPython(seal_secrets),
    ]
