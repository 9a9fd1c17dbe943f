from typing import Any

import django.contrib.postgres.fields
import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import aggregator.alerts.models
import feids.sealed


def route_the_new_kinds(apps: Any, schema_editor: Any) -> None:
    """As for a new portfolio, wherever that way of telling is in use at all."""
    for routing in apps.get_model("alerts", "Routing").objects.all():
        for kinds, new in (
            (routing.mailed_kinds, ["late", "rejected", "expiry"]),
            (routing.posted_kinds, ["late", "expiry"]),
        ):
            kinds += [kind for kind in new if kinds and kind not in kinds]
        routing.save()


class Migration(migrations.Migration):
    dependencies = [
        ("alerts", "0002_shared_connections"),
        ("feids", "0012_asset_meters"),
    ]

    operations = [
        migrations.CreateModel(
            name="Pulse",
            fields=[
                ("work", models.CharField(max_length=20, primary_key=True, serialize=False)),
                ("at", models.DateTimeField()),
            ],
        ),
        migrations.AddField(
            model_name="alert",
            name="escalated_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.AddField(
            model_name="alert",
            name="reopened_at",
            field=models.DateTimeField(help_text="When it outgrew an acknowledgement.", null=True),
        ),
        migrations.AddField(
            model_name="routing",
            name="escalate_minutes",
            field=models.PositiveSmallIntegerField(
                default=30,
                validators=[
                    django.core.validators.MinValueValidator(1),
                    django.core.validators.MaxValueValidator(1440),
                ],
                verbose_name="call the second line after (minutes)",
            ),
        ),
        migrations.AddField(
            model_name="routing",
            name="repeat_minutes",
            field=models.PositiveSmallIntegerField(
                default=15,
                validators=[
                    django.core.validators.MinValueValidator(1),
                    django.core.validators.MaxValueValidator(1440),
                ],
                verbose_name="repeat a critical alert every (minutes)",
            ),
        ),
        migrations.AlterField(
            model_name="alert",
            name="kind",
            field=models.CharField(
                choices=[
                    ("shortfall", "Expected shortfall"),
                    ("ledger", "Broken ledger"),
                    ("late", "Late work"),
                    ("decision", "Decision waiting"),
                    ("rejected", "Rejected request"),
                    ("congestion", "Forecast congestion"),
                    ("silence", "Silent gateways"),
                    ("messages", "Failed messages"),
                    ("job", "Failed job"),
                    ("disputes", "Open disputes"),
                    ("connections", "Shared connection ids"),
                    ("expiry", "Expiring credentials"),
                ],
                max_length=20,
            ),
        ),
        migrations.AlterField(
            model_name="routing",
            name="mailed_kinds",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.CharField(
                    choices=[
                        ("shortfall", "Expected shortfall"),
                        ("ledger", "Broken ledger"),
                        ("late", "Late work"),
                        ("decision", "Decision waiting"),
                        ("rejected", "Rejected request"),
                        ("congestion", "Forecast congestion"),
                        ("silence", "Silent gateways"),
                        ("messages", "Failed messages"),
                        ("job", "Failed job"),
                        ("disputes", "Open disputes"),
                        ("connections", "Shared connection ids"),
                        ("expiry", "Expiring credentials"),
                    ],
                    max_length=20,
                ),
                blank=True,
                default=aggregator.alerts.models.mailed_by_default,
                size=None,
            ),
        ),
        migrations.AlterField(
            model_name="routing",
            name="posted_kinds",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.CharField(
                    choices=[
                        ("shortfall", "Expected shortfall"),
                        ("ledger", "Broken ledger"),
                        ("late", "Late work"),
                        ("decision", "Decision waiting"),
                        ("rejected", "Rejected request"),
                        ("congestion", "Forecast congestion"),
                        ("silence", "Silent gateways"),
                        ("messages", "Failed messages"),
                        ("job", "Failed job"),
                        ("disputes", "Open disputes"),
                        ("connections", "Shared connection ids"),
                        ("expiry", "Expiring credentials"),
                    ],
                    max_length=20,
                ),
                blank=True,
                default=aggregator.alerts.models.every_kind,
                size=None,
            ),
        ),
        migrations.CreateModel(
            name="OnCall",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                ("address", feids.sealed.SealedField(editable=False)),
                (
                    "service",
                    models.CharField(blank=True, help_text="Empty for email.", max_length=100),
                ),
                (
                    "is_second",
                    models.BooleanField(
                        default=False,
                        help_text="Is told only of critical alerts that nobody has acknowledged in time.",
                        verbose_name="second line",
                    ),
                ),
                (
                    "allow_private",
                    models.BooleanField(
                        default=False,
                        help_text="Only for a service inside your own network.",
                        verbose_name="allow a private address",
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        editable=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="on_call",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "verbose_name": "person on call",
                "ordering": ["is_second", "name", "id"],
            },
        ),
        migrations.RunPython(route_the_new_kinds, migrations.RunPython.noop),
    ]
