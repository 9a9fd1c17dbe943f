import uuid
from decimal import Decimal

import django.contrib.postgres.fields
import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import aggregator.models.dso
import aggregator.models.peer
import aggregator.models.terms
import feids.fields
import feids.models.endpoint
import timeseries.clock
import timeseries.schedule


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("grid", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Dispute",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("raised_at", models.DateTimeField(default=timeseries.clock.now)),
                ("reason", models.TextField(max_length=2000)),
                (
                    "status",
                    models.CharField(
                        choices=[("open", "Open"), ("upheld", "Upheld"), ("rejected", "Rejected")],
                        default="open",
                        max_length=20,
                    ),
                ),
                ("decided_at", models.DateTimeField(null=True)),
                ("answer", models.TextField(blank=True, max_length=2000)),
            ],
            options={
                "ordering": ["-raised_at"],
            },
        ),
        migrations.CreateModel(
            name="DrTransaction",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=uuid.uuid4, editable=False, primary_key=True, serialize=False
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("reserved", "Reserved"),
                            ("issued", "Issued"),
                            ("active", "Active"),
                            ("completed", "Completed"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="reserved",
                        max_length=20,
                    ),
                ),
                ("start", models.DateTimeField()),
                (
                    "end",
                    models.DateTimeField(
                        help_text="A cancellation brings this forward, to free the site."
                    ),
                ),
                ("change", feids.fields.ScheduleField()),
                (
                    "rebound",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="The catching up that the plan expects.",
                    ),
                ),
                ("rebound_not_before", models.DateTimeField()),
                ("price_per_kwh", models.DecimalField(decimal_places=8, max_digits=18)),
                ("penalty_per_kwh", models.DecimalField(decimal_places=8, max_digits=18)),
                ("reward", models.DecimalField(decimal_places=8, max_digits=18)),
                ("terms", aggregator.models.terms.SiteTermsField(default=dict)),
                (
                    "baseline",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="Empty until the event starts.",
                    ),
                ),
                ("baseline_basis", models.JSONField(default=dict)),
            ],
            options={
                "ordering": ["start", "site_id"],
            },
        ),
        migrations.CreateModel(
            name="Dso",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("name", models.CharField(max_length=200)),
            ],
            options={
                "verbose_name": "DSO",
                "ordering": ["name"],
                "permissions": [("act_as_dso", "Can act as dso")],
            },
        ),
        migrations.CreateModel(
            name="DsoContract",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("valid_from", models.DateField()),
                (
                    "valid_until",
                    models.DateField(blank=True, help_text="Its last day, if any.", null=True),
                ),
                (
                    "needs_approval",
                    models.BooleanField(
                        default=False,
                        help_text="An operator approves each plan before it is dispatched.",
                    ),
                ),
                (
                    "price_tiers",
                    models.JSONField(
                        help_text="The price per MWh from each loading in percent. The lowest is the floor.",
                        validators=[aggregator.models.dso.validate_price_tiers],
                    ),
                ),
                (
                    "utilisation_fee_per_mwh",
                    models.DecimalField(
                        decimal_places=2,
                        default=Decimal("0"),
                        help_text="For each MWh delivered, on top of the tier's price.",
                        max_digits=8,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100000),
                        ],
                        verbose_name="utilisation fee per MWh",
                    ),
                ),
                (
                    "availability_fee_per_mw_hour",
                    models.DecimalField(
                        decimal_places=2,
                        default=Decimal("0"),
                        help_text="For the capacity that is ordered, whatever is delivered.",
                        max_digits=8,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100000),
                        ],
                        verbose_name="availability fee per MW and hour",
                    ),
                ),
                (
                    "tolerance_share",
                    models.DecimalField(
                        decimal_places=3,
                        default=Decimal("0"),
                        help_text="The share of each interval's order that may be missed without a penalty.",
                        max_digits=4,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "penalty_share",
                    models.DecimalField(
                        decimal_places=6,
                        default=Decimal("0.166667"),
                        help_text="The penalty for each kWh not delivered, as a share of the price.",
                        max_digits=7,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(9),
                        ],
                    ),
                ),
                (
                    "counts_energy",
                    models.BooleanField(
                        default=False,
                        help_text="Energy that is missed early in an event may be made up before its end.",
                    ),
                ),
                (
                    "max_loading_percent",
                    models.FloatField(
                        default=100,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(300),
                        ],
                    ),
                ),
                (
                    "min_vm_pu",
                    models.FloatField(
                        default=0.9,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0.5),
                            django.core.validators.MaxValueValidator(0.999),
                        ],
                        verbose_name="lowest voltage pu",
                    ),
                ),
                (
                    "max_vm_pu",
                    models.FloatField(
                        default=1.1,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(1.5),
                        ],
                        verbose_name="highest voltage pu",
                    ),
                ),
                (
                    "policy",
                    models.CharField(
                        choices=[
                            ("balanced", "Balanced: in turn, with a reserve"),
                            ("cheapest", "Cheapest"),
                            ("published", "Published: Venizelou et al."),
                        ],
                        default="balanced",
                        max_length=20,
                    ),
                ),
                (
                    "confidence",
                    models.FloatField(
                        blank=True,
                        help_text="The chance of full delivery that the reserve aims for. Blank is 0.95 for the balanced policy, and no reserve for the others.",
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(0.999),
                        ],
                    ),
                ),
                (
                    "readings_wait_minutes",
                    models.PositiveIntegerField(
                        default=1440,
                        help_text="How long settlement stays provisional while readings are missing.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                    ),
                ),
            ],
            options={
                "verbose_name": "DSO contract",
                "ordering": ["-valid_from"],
            },
        ),
        migrations.CreateModel(
            name="Event",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=uuid.uuid4, editable=False, primary_key=True, serialize=False
                    ),
                ),
                (
                    "sale_price_per_mwh",
                    models.DecimalField(decimal_places=2, max_digits=10, null=True),
                ),
                ("reference", models.CharField(max_length=100)),
                ("received_at", models.DateTimeField(default=timeseries.clock.now)),
                ("start", models.DateTimeField()),
                ("end", models.DateTimeField()),
                (
                    "requested",
                    feids.fields.ScheduleField(
                        help_text="A change, or with `is_limit` a limit on the flow."
                    ),
                ),
                ("is_limit", models.BooleanField(default=False)),
                ("revision", models.PositiveIntegerField(default=0)),
                (
                    "first_request",
                    models.JSONField(help_text="Kept so that a late repeat of it is harmless."),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("received", "Received"),
                            ("rejected", "Rejected"),
                            ("awaiting_approval", "Awaiting approval"),
                            ("scheduled", "Scheduled"),
                            ("active", "Active"),
                            ("ended", "Ended"),
                            ("settled", "Settled"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="received",
                        max_length=20,
                    ),
                ),
                ("reason", models.TextField(blank=True)),
                (
                    "due_at",
                    models.DateTimeField(help_text="When the next step is to be taken.", null=True),
                ),
                ("cancelled_at", models.DateTimeField(null=True)),
                (
                    "excluded_sites",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(),
                        default=list,
                        help_text="By an operator.",
                        size=None,
                    ),
                ),
                ("offered_kw", models.FloatField(null=True)),
                (
                    "ordered",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="The change that we are bound to.",
                    ),
                ),
                (
                    "prices_per_kwh",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.DecimalField(decimal_places=8, max_digits=18),
                        default=list,
                        size=None,
                    ),
                ),
                (
                    "penalty_share",
                    models.DecimalField(decimal_places=6, default=Decimal("0"), max_digits=7),
                ),
                (
                    "fixed_terms",
                    models.JSONField(default=dict, help_text="The rest of the buyer's terms."),
                ),
                (
                    "expected_shortfall",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="The part of the order that nothing could be found for.",
                    ),
                ),
            ],
            options={
                "ordering": ["-start", "-received_at"],
            },
        ),
        migrations.CreateModel(
            name="Incident",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("short", "Fell short"),
                            ("silent", "Went silent"),
                            ("opted_out", "Opted out"),
                            ("recovered", "Recovered"),
                            ("stepped_in", "Stepped in"),
                            ("trimmed", "Trimmed"),
                            ("asked", "Asked for help"),
                            ("agreed", "Help agreed"),
                            ("withdrawn", "Help withdrawn"),
                            ("shortfall", "Shortfall"),
                            ("covered", "Covered"),
                        ],
                        max_length=20,
                    ),
                ),
                ("at", models.DateTimeField()),
                (
                    "since",
                    models.DateTimeField(
                        help_text="When the failure that it answers began.", null=True
                    ),
                ),
                ("power_kw", models.FloatField(null=True)),
                (
                    "site_ids",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), default=list, size=None
                    ),
                ),
                (
                    "party",
                    models.CharField(
                        blank=True, help_text="The other node, or the peer.", max_length=200
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Peer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("name", models.CharField(max_length=200)),
                (
                    "url",
                    models.URLField(
                        validators=[aggregator.models.peer.validate_https_origin],
                        verbose_name="address",
                    ),
                ),
                ("secret", models.CharField(blank=True, editable=False, max_length=200)),
                ("secret_digest", models.CharField(editable=False, max_length=64, unique=True)),
                (
                    "certificate",
                    models.TextField(
                        blank=True,
                        help_text="In PEM format, if no public authority has signed the server's.",
                        max_length=20000,
                        validators=[feids.models.endpoint.validate_certificates],
                    ),
                ),
                (
                    "allow_private",
                    models.BooleanField(
                        default=False,
                        help_text="Only for a server inside your own network.",
                        verbose_name="allow a private address",
                    ),
                ),
                (
                    "max_kw",
                    models.FloatField(
                        help_text="That one agreement may be for, either way.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="most kW",
                    ),
                ),
                (
                    "asking_price_per_mwh",
                    models.DecimalField(
                        decimal_places=2,
                        help_text="What you charge for your help.",
                        max_digits=10,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100000),
                        ],
                        verbose_name="asking price per MWh",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Replan",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("asked_at", models.DateTimeField(default=timeseries.clock.now)),
                ("is_what_if", models.BooleanField()),
                (
                    "excluded_sites",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), default=list, size=None
                    ),
                ),
                (
                    "pinned_sites",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), default=list, size=None
                    ),
                ),
                (
                    "policy",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("balanced", "Balanced: in turn, with a reserve"),
                            ("cheapest", "Cheapest"),
                            ("published", "Published: Venizelou et al."),
                        ],
                        max_length=20,
                    ),
                ),
                ("confidence", models.FloatField(null=True)),
                (
                    "volume_factor",
                    models.FloatField(default=1, help_text="Only a what-if may change the volume."),
                ),
                ("done_at", models.DateTimeField(null=True)),
                ("refusal", models.TextField(blank=True)),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Review",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Settlement",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("settled_at", models.DateTimeField(default=timeseries.clock.now)),
                (
                    "is_final",
                    models.BooleanField(
                        default=False, help_text="False while readings are awaited."
                    ),
                ),
                ("currency", models.CharField(max_length=3)),
                ("ordered_kwh", models.FloatField(default=0)),
                ("delivered_kwh", models.FloatField(default=0)),
                (
                    "revenue",
                    models.DecimalField(decimal_places=2, default=Decimal("0"), max_digits=14),
                ),
                (
                    "customer_payments",
                    models.DecimalField(decimal_places=2, default=Decimal("0"), max_digits=14),
                ),
                ("loading_after_percent", models.FloatField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="SettlementLine",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("settlement", "Settlement"),
                            ("correction", "Late or corrected readings"),
                            ("dispute", "Upheld dispute"),
                        ],
                        default="settlement",
                        max_length=20,
                    ),
                ),
                ("posted_at", models.DateTimeField(default=timeseries.clock.now)),
                (
                    "entry_seq",
                    models.BigIntegerField(db_index=True, help_text="Its entry in the ledger."),
                ),
                ("ordered_kwh", models.DecimalField(decimal_places=6, max_digits=16)),
                ("delivered_kwh", models.DecimalField(decimal_places=6, max_digits=16)),
                ("deficiency_kwh", models.DecimalField(decimal_places=6, max_digits=16)),
                ("payment", models.DecimalField(decimal_places=8, max_digits=18)),
                ("availability_fee", models.DecimalField(decimal_places=8, max_digits=18)),
                ("penalty", models.DecimalField(decimal_places=8, max_digits=18)),
                (
                    "amount",
                    models.DecimalField(decimal_places=2, default=Decimal("0"), max_digits=14),
                ),
                (
                    "proven_change",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="Outlives a customer's readings.",
                    ),
                ),
                (
                    "remarks",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(
                            choices=[
                                (
                                    "opted_out",
                                    "The site opted out beforehand, so nothing is owed either way.",
                                ),
                                (
                                    "invitation",
                                    "The invitation was not accepted, so no penalty applies.",
                                ),
                                (
                                    "sent_late",
                                    "No penalty applies to the time before the setpoint was sent.",
                                ),
                                ("gaps", "Time with no readings is neither paid nor penalised."),
                                (
                                    "unproven",
                                    "Some sites' readings are missing; only proven delivery counts.",
                                ),
                                (
                                    "no_baseline",
                                    "There are too few readings for a baseline, so nothing is paid.",
                                ),
                                (
                                    "other_method",
                                    "The agreed baseline lacks its inputs, so another stands in.",
                                ),
                                (
                                    "few_days",
                                    "The baseline rests on fewer days than its method asks for.",
                                ),
                                (
                                    "not_adjusted",
                                    "The baseline could not be adjusted to the hours before.",
                                ),
                                ("inflated", "The load before the event was far above the usual."),
                            ],
                            max_length=20,
                        ),
                        default=list,
                        size=None,
                    ),
                ),
            ],
            options={
                "ordering": ["entry_seq"],
            },
        ),
        migrations.CreateModel(
            name="StoredPlan",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("made_at", models.DateTimeField(default=timeseries.clock.now)),
                (
                    "starts",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.DateTimeField(),
                        default=list,
                        help_text="Of the plan's intervals.",
                        size=None,
                    ),
                ),
                ("document", models.JSONField()),
                (
                    "alternatives",
                    models.JSONField(help_text="Null until somebody asks for them.", null=True),
                ),
                (
                    "summary",
                    models.JSONField(
                        help_text="The headline figures, which pages read on their own."
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="CongestionPoint",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                (
                    "reference",
                    models.CharField(help_text="What the DSO's requests call it.", max_length=100),
                ),
                (
                    "element_kind",
                    models.CharField(
                        choices=[("line", "line"), ("transformer", "transformer"), ("bus", "bus")],
                        default="line",
                        max_length=20,
                    ),
                ),
                (
                    "element_index",
                    models.PositiveIntegerField(
                        blank=True, help_text="Its index in the network file.", null=True
                    ),
                ),
                (
                    "connection_ids",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(max_length=64),
                        blank=True,
                        default=list,
                        help_text="With no network: the connections behind the point.",
                        size=None,
                    ),
                ),
                (
                    "network",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="points",
                        to="grid.network",
                    ),
                ),
            ],
            options={
                "ordering": ["reference"],
            },
        ),
    ]
