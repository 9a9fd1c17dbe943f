import uuid

import django.contrib.postgres.fields
import django.db.models.deletion
from django.db import migrations, models

import feids.fields
import timeseries.schedule


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("dvn", "0001_initial"),
        ("feids", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="job",
            name="portfolio",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="jobs",
                to="feids.portfolio",
            ),
        ),
        migrations.CreateModel(
            name="Negotiator",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("topic", models.UUIDField(help_text="The event's id, here or at a peer.")),
                ("name", models.CharField(max_length=100)),
                ("state", models.JSONField(default=dict)),
                ("due_at", models.DateTimeField(help_text="Its next deadline.", null=True)),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="feids.portfolio",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Proposal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("waiting", "Being worked out"),
                            ("failed", "Failed"),
                            ("ready", "Ready"),
                            ("applying", "Waiting for events to end"),
                            ("completed", "Applied"),
                            ("superseded", "Superseded"),
                        ],
                        default="waiting",
                        max_length=20,
                    ),
                ),
                ("asked_at", models.DateTimeField()),
                ("least_sites", models.PositiveIntegerField()),
                ("most_sites", models.PositiveIntegerField()),
                ("error", models.TextField(blank=True)),
                (
                    "clusters",
                    models.JSONField(
                        default=list, help_text="Each with its sites' ids and its moments."
                    ),
                ),
                (
                    "outliers",
                    models.JSONField(
                        default=list, help_text="Ids of the sites that are like no other."
                    ),
                ),
                (
                    "nodes",
                    models.JSONField(
                        default=list, help_text="Each with its name, section and sites' ids."
                    ),
                ),
                ("applied_at", models.DateTimeField(null=True)),
                ("applied_by", models.CharField(blank=True, max_length=150)),
                (
                    "held_back",
                    models.JSONField(
                        default=list, help_text="Ids of the sites that have yet to move."
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="proposals",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="VirtualNode",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("name", models.CharField(max_length=100)),
                (
                    "section",
                    models.CharField(
                        blank=True,
                        help_text="The part of the grid that its sites are in.",
                        max_length=100,
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="nodes",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "verbose_name": "DVN",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Trust",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("party", models.CharField(max_length=100)),
                ("agreed", models.FloatField(default=0)),
                ("kept", models.FloatField(default=0)),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="trusts",
                        to="dvn.virtualnode",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Order",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("event_id", models.UUIDField(db_index=True)),
                ("assignments", models.JSONField()),
                ("placed_at", models.DateTimeField()),
                ("sent_at", models.DateTimeField(null=True)),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="orders",
                        to="dvn.virtualnode",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="NodeForecast",
            fields=[
                (
                    "horizon",
                    models.CharField(
                        choices=[("day_ahead", "Day ahead"), ("two_hours", "Two hours ahead")],
                        max_length=10,
                    ),
                ),
                ("issued_at", models.DateTimeField()),
                ("start", models.DateTimeField()),
                ("end", models.DateTimeField()),
                (
                    "packed_kw",
                    models.BinaryField(
                        help_text="QUANTITIES × quarter hours, little-endian float32."
                    ),
                ),
                (
                    "fallbacks",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), default=list, size=None
                    ),
                ),
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "node_id",
                        "end",
                        "horizon",
                        "issued_at",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                (
                    "node",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="forecasts",
                        to="dvn.virtualnode",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Membership",
            fields=[
                (
                    "site",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="membership",
                        serialize=False,
                        to="feids.site",
                    ),
                ),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="memberships",
                        to="dvn.virtualnode",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Watch",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("event_id", models.UUIDField()),
                (
                    "order",
                    feids.fields.ScheduleField(
                        help_text="Its share of the plan at the point, the reserve included."
                    ),
                ),
                (
                    "firm",
                    feids.fields.ScheduleField(help_text="Its share of what the buyer is owed."),
                ),
                (
                    "outlook",
                    models.JSONField(help_text="Its sites' baselines and corrected forecasts."),
                ),
                ("prepared_at", models.DateTimeField()),
                (
                    "conduct",
                    models.JSONField(
                        default=dict, help_text="Of each site that is failing, by its id."
                    ),
                ),
                (
                    "uncovered",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="What it has found no cover for.",
                    ),
                ),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="watches",
                        to="dvn.virtualnode",
                    ),
                ),
            ],
            options={
                "ordering": ["node_id"],
            },
        ),
        migrations.AddConstraint(
            model_name="job",
            constraint=models.UniqueConstraint(fields=("portfolio", "kind"), name="one_job_a_kind"),
        ),
        migrations.AddIndex(
            model_name="negotiator",
            index=models.Index(
                condition=models.Q(("due_at__isnull", False)),
                fields=["due_at"],
                name="negotiator_due",
            ),
        ),
        migrations.AddConstraint(
            model_name="negotiator",
            constraint=models.UniqueConstraint(fields=("topic", "name"), name="negotiator_once"),
        ),
        migrations.AddConstraint(
            model_name="virtualnode",
            constraint=models.UniqueConstraint(fields=("portfolio", "name"), name="node_name"),
        ),
        migrations.AddConstraint(
            model_name="trust",
            constraint=models.UniqueConstraint(fields=("node", "party"), name="trust_once"),
        ),
        migrations.AddIndex(
            model_name="order",
            index=models.Index(
                condition=models.Q(("sent_at", None)), fields=["node"], name="order_unsent"
            ),
        ),
        migrations.AddConstraint(
            model_name="watch",
            constraint=models.UniqueConstraint(fields=("event_id", "node"), name="watch_once"),
        ),
    ]
