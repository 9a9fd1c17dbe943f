import uuid
from decimal import Decimal

import django.contrib.postgres.constraints
import django.contrib.postgres.fields
import django.contrib.postgres.fields.ranges
import django.core.serializers.json
import django.core.validators
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import feids.fields
import feids.models.contract
import timeseries.clock
import timeseries.schedule


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("auth", "0012_alter_user_first_name_max_length"),
        ("grid", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Site",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                (
                    "reference",
                    models.CharField(help_text="Your own id, which gateways use.", max_length=64),
                ),
                ("name", models.CharField(blank=True, max_length=200)),
                (
                    "connection_id",
                    models.CharField(
                        blank=True,
                        help_text="The DSO's id for the connection, such as an EAN.",
                        max_length=64,
                        verbose_name="connection id",
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[("consumer", "Consumer"), ("prosumer", "Prosumer")],
                        default="consumer",
                        max_length=20,
                    ),
                ),
                (
                    "control",
                    models.CharField(
                        choices=[
                            ("explicit", "Explicit: the gateway follows setpoints"),
                            ("implicit", "Implicit: the customer is invited"),
                        ],
                        default="explicit",
                        max_length=20,
                    ),
                ),
                ("available", models.BooleanField(default=True)),
                (
                    "installed_kw",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="installed kW",
                    ),
                ),
                (
                    "contracted_kw",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="contracted kW",
                    ),
                ),
                (
                    "bus",
                    models.PositiveIntegerField(
                        blank=True, help_text="The bus's index in the network file.", null=True
                    ),
                ),
                (
                    "latitude",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(-90),
                            django.core.validators.MaxValueValidator(90),
                        ],
                    ),
                ),
                (
                    "longitude",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(-180),
                            django.core.validators.MaxValueValidator(180),
                        ],
                    ),
                ),
                (
                    "prior_reliability",
                    models.FloatField(
                        default=0.8,
                        help_text="The share of an order that you expect of it, until events show better.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0.05),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "engagement",
                    models.FloatField(
                        blank=True,
                        help_text="From 0 to 1. Leave blank to derive it from answers and portal use.",
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
            ],
            options={
                "ordering": ["reference"],
                "permissions": [("act_as_gateway", "Can act as gateway")],
            },
        ),
        migrations.CreateModel(
            name="Portfolio",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "timezone",
                    models.CharField(
                        default="UTC",
                        max_length=64,
                        validators=[feids.fields.validate_time_zone],
                        verbose_name="time zone",
                    ),
                ),
                (
                    "country",
                    models.CharField(
                        blank=True,
                        help_text="Two capital letters. Decides the public holidays.",
                        max_length=2,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Z]{2}$", "Enter a country code such as NL."
                            )
                        ],
                    ),
                ),
                (
                    "currency",
                    models.CharField(
                        default="EUR",
                        max_length=3,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Z]{3}$", "Enter a currency code such as EUR."
                            )
                        ],
                    ),
                ),
                (
                    "networks",
                    models.ManyToManyField(
                        blank=True, related_name="portfolios", to="grid.network"
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "permissions": [
                    ("act_as_admin", "Can act as admin"),
                    ("act_as_operator", "Can act as operator"),
                    ("act_as_viewer", "Can act as viewer"),
                    ("act_as_gateway", "Can act as gateway"),
                ],
            },
        ),
        migrations.CreateModel(
            name="Customer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("pseudonym", models.UUIDField(default=uuid.uuid4, editable=False, unique=True)),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                (
                    "reference",
                    models.CharField(help_text="Your own id for this customer.", max_length=64),
                ),
                ("name", models.CharField(max_length=200)),
                ("email", models.EmailField(blank=True, max_length=254)),
                ("erased_at", models.DateTimeField(blank=True, editable=False, null=True)),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="customers",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["reference"],
                "permissions": [("act_as_customer", "Can act as customer")],
            },
        ),
        migrations.CreateModel(
            name="Condition",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "portfolio_id",
                        "quantity",
                        "start",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                (
                    "quantity",
                    models.CharField(
                        choices=[
                            ("price_per_kwh", "Price"),
                            ("temperature_c", "Temperature"),
                            ("wind_speed_m_s", "Wind Speed"),
                            ("cloud_cover", "Cloud Cover"),
                            ("relative_humidity", "Humidity"),
                            ("irradiance_w_m2", "Irradiance"),
                        ],
                        max_length=20,
                    ),
                ),
                ("start", models.DateTimeField()),
                ("minutes", models.PositiveSmallIntegerField()),
                ("value", models.FloatField()),
                (
                    "portfolio",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="conditions",
                        to="feids.portfolio",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Account",
            fields=[
                (
                    "user",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="account",
                        serialize=False,
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "is_machine",
                    models.BooleanField(default=False, help_text="It only carries a token."),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="accounts",
                        to="feids.portfolio",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Standing",
            fields=[
                ("reliability", models.FloatField()),
                ("absolute_fairness", models.FloatField()),
                ("capacity_fairness", models.FloatField()),
                ("requests", models.PositiveIntegerField()),
                (
                    "site",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="standing",
                        serialize=False,
                        to="feids.site",
                    ),
                ),
                ("track_record", models.JSONField()),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.AddField(
            model_name="site",
            name="customer",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="sites",
                to="feids.customer",
            ),
        ),
        migrations.AddField(
            model_name="site",
            name="network",
            field=models.ForeignKey(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="sites",
                to="grid.network",
            ),
        ),
        migrations.AddField(
            model_name="site",
            name="portfolio",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="sites",
                to="feids.portfolio",
            ),
        ),
        migrations.CreateModel(
            name="Setpoint",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("event_id", models.UUIDField(db_index=True)),
                (
                    "subjects",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(),
                        help_text="What its ledger entries are filed under.",
                        size=None,
                    ),
                ),
                ("start", models.DateTimeField()),
                ("end", models.DateTimeField()),
                (
                    "change",
                    feids.fields.ScheduleField(help_text="Against the baseline; negative reduces."),
                ),
                (
                    "baseline",
                    feids.fields.ScheduleField(
                        default=timeseries.schedule.Schedule,
                        help_text="Only an absolute setpoint has one.",
                    ),
                ),
                (
                    "assets",
                    models.JSONField(default=dict, help_text="Each asset's steps, by its id."),
                ),
                (
                    "rebound_not_before",
                    models.DateTimeField(help_text="When the site may start to catch up."),
                ),
                (
                    "reward",
                    models.DecimalField(
                        decimal_places=8, help_text="For full delivery.", max_digits=18
                    ),
                ),
                ("modification", models.PositiveIntegerField(default=0)),
                ("issued_at", models.DateTimeField()),
                ("fetched_at", models.DateTimeField(null=True)),
                (
                    "opt",
                    models.CharField(
                        blank=True, choices=[("in", "Opted in"), ("out", "Opted out")], max_length=3
                    ),
                ),
                ("opted_at", models.DateTimeField(null=True)),
                ("cancelled_at", models.DateTimeField(null=True)),
                (
                    "site",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="setpoints",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["start", "id"],
            },
        ),
        migrations.CreateModel(
            name="Rollup",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "site_id",
                        "start",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("start", models.DateTimeField()),
                ("power_kw", models.BinaryField(null=True)),
                ("consumption_kw", models.BinaryField(null=True)),
                ("generation_kw", models.BinaryField(null=True)),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="rollups",
                        to="feids.site",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Reading",
            fields=[
                ("start", models.DateTimeField()),
                ("minutes", models.PositiveSmallIntegerField()),
                (
                    "source",
                    models.SmallIntegerField(choices=[(1, "Gateway"), (2, "File")], default=1),
                ),
                (
                    "power_kw",
                    models.FloatField(help_text="Net, at the meter. Positive is consumption."),
                ),
                ("consumption_kw", models.FloatField(null=True)),
                ("generation_kw", models.FloatField(null=True)),
                ("stored_kwh", models.FloatField(null=True)),
                ("received_at", models.DateTimeField(null=True)),
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "site_id",
                        "start",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="readings",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="IndexChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("reliability", models.FloatField()),
                ("absolute_fairness", models.FloatField()),
                ("capacity_fairness", models.FloatField()),
                ("requests", models.PositiveIntegerField()),
                ("event_id", models.UUIDField()),
                ("changed_at", models.DateTimeField()),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="index_changes",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["changed_at", "id"],
            },
        ),
        migrations.CreateModel(
            name="GatewayForecast",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "site_id",
                        "start",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("start", models.DateTimeField()),
                ("issued_at", models.DateTimeField()),
                (
                    "load_kw",
                    models.FloatField(help_text="Consumption, before any generation.", null=True),
                ),
                ("generation_kw", models.FloatField(null=True)),
                (
                    "up_kw",
                    models.FloatField(help_text="How far net consumption could rise.", null=True),
                ),
                (
                    "down_kw",
                    models.FloatField(help_text="How far net consumption could fall.", null=True),
                ),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="gateway_forecasts",
                        to="feids.site",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Flag",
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
                            ("silent", "Silent gateway"),
                            ("gap", "Gap"),
                            ("spike", "Spike"),
                            ("stuck", "Stuck meter"),
                        ],
                        max_length=10,
                    ),
                ),
                ("start", models.DateTimeField()),
                (
                    "end",
                    models.DateTimeField(help_text="Null while a gateway stays silent.", null=True),
                ),
                (
                    "power_kw",
                    models.FloatField(help_text="Of a spike, or a stuck meter.", null=True),
                ),
                (
                    "site",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="flags",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["-start", "-id"],
            },
        ),
        migrations.CreateModel(
            name="Correction",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("start", models.DateTimeField()),
                ("minutes", models.PositiveSmallIntegerField()),
                (
                    "source",
                    models.SmallIntegerField(choices=[(1, "Gateway"), (2, "File")], default=1),
                ),
                (
                    "power_kw",
                    models.FloatField(help_text="Net, at the meter. Positive is consumption."),
                ),
                ("consumption_kw", models.FloatField(null=True)),
                ("generation_kw", models.FloatField(null=True)),
                ("stored_kwh", models.FloatField(null=True)),
                ("received_at", models.DateTimeField(null=True)),
                (
                    "new_power_kw",
                    models.FloatField(help_text="The mean over the part that was replaced."),
                ),
                ("corrected_at", models.DateTimeField()),
                ("corrected_by", models.TextField(blank=True)),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="corrections",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Change",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("changed_at", models.DateTimeField(default=timeseries.clock.now)),
                ("author", models.CharField(blank=True, max_length=150)),
                (
                    "channel",
                    models.CharField(
                        choices=[
                            ("console", "Console"),
                            ("rest", "REST"),
                            ("import", "Import"),
                            ("admin", "Django admin"),
                            ("command", "Command line"),
                            ("schedule", "Scheduled job"),
                        ],
                        max_length=20,
                    ),
                ),
                (
                    "action",
                    models.CharField(
                        choices=[
                            ("created", "Created"),
                            ("changed", "Changed"),
                            ("retired", "Retired"),
                            ("restored", "Restored"),
                            ("erased", "Erased"),
                            ("granted", "Granted"),
                            ("revoked", "Revoked"),
                        ],
                        max_length=20,
                    ),
                ),
                ("model", models.CharField(help_text="Such as feids.site.", max_length=100)),
                ("row_id", models.BigIntegerField()),
                ("label", models.TextField(blank=True)),
                (
                    "before",
                    models.JSONField(
                        default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
                    ),
                ),
                (
                    "after",
                    models.JSONField(
                        default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder
                    ),
                ),
                (
                    "customer",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="changes",
                        to="feids.customer",
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="changes",
                        to="feids.portfolio",
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="changes",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Asset",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True)),
                ("reference", models.CharField(max_length=64)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("flexible_load", "Flexible load"),
                            ("pv", "PV"),
                            ("wind", "Wind"),
                            ("battery", "Battery"),
                            ("boiler", "Boiler"),
                            ("heat_pump", "Heat pump"),
                            ("ev_charger", "EV charger"),
                        ],
                        max_length=20,
                    ),
                ),
                (
                    "rated_kw",
                    models.FloatField(
                        help_text="For PV, kWp.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="rated kW",
                    ),
                ),
                (
                    "on_off",
                    models.BooleanField(
                        default=False,
                        help_text="Runs at rated power or not at all.",
                        verbose_name="on or off",
                    ),
                ),
                (
                    "cost_per_kwh",
                    models.DecimalField(
                        decimal_places=5,
                        default=Decimal("0"),
                        help_text="The levelised cost of using it.",
                        max_digits=8,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="cost per kWh",
                    ),
                ),
                (
                    "capacity_kwh",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="capacity kWh",
                    ),
                ),
                (
                    "efficiency",
                    models.FloatField(
                        default=0.9,
                        help_text="Of a battery's round trip.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "inverter_kw",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="inverter kW",
                    ),
                ),
                (
                    "tilt_degrees",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(90),
                        ],
                    ),
                ),
                (
                    "azimuth_degrees",
                    models.FloatField(
                        blank=True,
                        help_text="180 faces south.",
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(360),
                        ],
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="assets",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["reference"],
            },
        ),
        migrations.CreateModel(
            name="SiteContract",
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
                    "min_kw",
                    models.FloatField(
                        default=0,
                        help_text="The least worth asking for.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="minimum kW",
                    ),
                ),
                (
                    "max_reduction_kw",
                    models.FloatField(
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="maximum reduction kW",
                    ),
                ),
                (
                    "max_increase_kw",
                    models.FloatField(
                        default=0,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="maximum increase kW",
                    ),
                ),
                (
                    "price_per_kwh",
                    models.DecimalField(
                        blank=True,
                        decimal_places=5,
                        help_text="Leave blank to pay a share of the buyer's price.",
                        max_digits=8,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="price per kWh",
                    ),
                ),
                (
                    "price_share",
                    models.DecimalField(
                        decimal_places=3,
                        default=Decimal("0.7"),
                        max_digits=4,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(1),
                        ],
                    ),
                ),
                (
                    "availability_fee_per_kw_hour",
                    models.DecimalField(
                        decimal_places=5,
                        default=Decimal("0"),
                        help_text="For the capacity that is booked, whatever is delivered.",
                        max_digits=8,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="availability fee per kW and hour",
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
                        help_text="The penalty for each kWh not delivered, as a share of the site's price.",
                        max_digits=7,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(9),
                        ],
                    ),
                ),
                (
                    "windows",
                    models.CharField(
                        blank=True,
                        help_text="Local times, like Mon-Fri 08:00-18:00; Sat. Blank means always.",
                        max_length=500,
                        validators=[feids.models.contract.validate_windows],
                    ),
                ),
                (
                    "notice_minutes",
                    models.PositiveIntegerField(
                        default=0,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(44640),
                        ],
                    ),
                ),
                (
                    "longest_minutes",
                    models.PositiveIntegerField(
                        blank=True,
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(15),
                            django.core.validators.MaxValueValidator(44640),
                        ],
                    ),
                ),
                (
                    "rest_minutes",
                    models.PositiveIntegerField(
                        default=0,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(44640),
                        ],
                    ),
                ),
                ("events_per_month", models.PositiveIntegerField(blank=True, null=True)),
                (
                    "rebound_share",
                    models.FloatField(
                        default=0,
                        help_text="The share of the energy that comes back after an event.",
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(2),
                        ],
                    ),
                ),
                (
                    "rebound_minutes",
                    models.PositiveIntegerField(
                        default=60,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(15),
                            django.core.validators.MaxValueValidator(240),
                        ],
                    ),
                ),
                (
                    "baseline_method",
                    models.CharField(
                        choices=[
                            ("mean_of_10", "Mean of 10 days (CAISO-style)"),
                            ("high_4_of_5", "Highest 4 of 5 days (PJM-style)"),
                            ("high_5_of_10", "Highest 5 of 10 days (NYISO-style)"),
                            ("middle_8_of_10", "Middle 8 of 10 days"),
                            ("meter_before", "Meter before"),
                            ("forecast", "Forecast at dispatch"),
                            ("nominated", "Nominated"),
                        ],
                        default="mean_of_10",
                        max_length=30,
                    ),
                ),
                (
                    "nominated_kw",
                    models.FloatField(
                        blank=True,
                        help_text="The agreed baseline. It also stands in while the site has no readings.",
                        null=True,
                        validators=[
                            feids.fields.validate_finite,
                            django.core.validators.MinValueValidator(-1000000),
                            django.core.validators.MaxValueValidator(1000000),
                        ],
                        verbose_name="nominated kW",
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="contracts",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "ordering": ["-valid_from"],
            },
        ),
        migrations.CreateModel(
            name="SiteForecast",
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
                        "site_id",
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
                    "site",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="forecasts",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Token",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                (
                    "role",
                    models.CharField(
                        choices=[
                            ("admin", "Admin"),
                            ("operator", "Operator"),
                            ("viewer", "Viewer"),
                            ("dso", "DSO"),
                            ("customer", "Customer"),
                            ("gateway", "Gateway"),
                        ],
                        max_length=20,
                    ),
                ),
                ("read_only", models.BooleanField(default=False)),
                ("hint", models.CharField(editable=False, max_length=12)),
                ("digest", models.CharField(editable=False, max_length=64, unique=True)),
                ("created_at", models.DateTimeField(default=timeseries.clock.now, editable=False)),
                ("expires_at", models.DateTimeField()),
                ("revoked_at", models.DateTimeField(blank=True, null=True)),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="tokens",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "group",
                    models.UUIDField(
                        db_index=True, default=uuid.uuid4, help_text="Files sent together."
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("readings", "Meter readings"),
                            ("prices", "Prices"),
                            ("weather", "Weather"),
                        ],
                        max_length=10,
                    ),
                ),
                ("name", models.CharField(max_length=255)),
                ("size", models.BigIntegerField()),
                ("author", models.CharField(max_length=150)),
                ("uploaded_at", models.DateTimeField(default=timeseries.clock.now)),
                (
                    "options",
                    models.JSONField(
                        default=dict, help_text="What the user stated about the file."
                    ),
                ),
                (
                    "choices",
                    models.JSONField(default=dict, help_text="A site's id, or null, by meter id."),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("reading", "Reading"),
                            ("needs_input", "Needs your input"),
                            ("ready", "Ready to import"),
                            ("storing", "Storing"),
                            ("stored", "Stored"),
                            ("discarded", "Discarded"),
                        ],
                        default="reading",
                        max_length=20,
                    ),
                ),
                ("progress", models.FloatField(default=0)),
                (
                    "attempts",
                    models.PositiveSmallIntegerField(default=0, help_text="At the present step."),
                ),
                ("problem", models.TextField(blank=True)),
                ("problem_option", models.CharField(blank=True, max_length=40)),
                (
                    "preview",
                    models.JSONField(
                        encoder=django.core.serializers.json.DjangoJSONEncoder, null=True
                    ),
                ),
                ("counts", models.JSONField(null=True)),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="uploads",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="UploadPart",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("content", models.BinaryField()),
                (
                    "upload",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="parts",
                        to="feids.upload",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Outgoing",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("channel", models.CharField(help_text="Names the carrier.", max_length=30)),
                (
                    "lane",
                    models.CharField(
                        help_text="A failure holds up this lane alone.", max_length=100
                    ),
                ),
                ("payload", models.JSONField()),
                ("created_at", models.DateTimeField(default=timeseries.clock.now)),
                ("expires_at", models.DateTimeField()),
                ("due_at", models.DateTimeField(null=True)),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("sent_at", models.DateTimeField(null=True)),
                ("error", models.TextField(blank=True, help_text="Why the last attempt failed.")),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
                "indexes": [
                    models.Index(
                        condition=models.Q(("due_at__isnull", False)),
                        fields=["lane", "id"],
                        name="outgoing_due",
                    ),
                    models.Index(fields=["expires_at"], name="outgoing_expiry"),
                ],
            },
        ),
        migrations.CreateModel(
            name="FittedModel",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "subject",
                    models.CharField(
                        choices=[
                            ("sites", "Load of sites"),
                            ("nodes", "Load of DVNs"),
                            ("pv", "PV"),
                        ],
                        max_length=10,
                    ),
                ),
                (
                    "horizon",
                    models.CharField(
                        choices=[("day_ahead", "Day ahead"), ("two_hours", "Two hours ahead")],
                        max_length=10,
                    ),
                ),
                ("fitted_at", models.DateTimeField()),
                ("fitted_until", models.DateTimeField(help_text="It saw no reading from then on.")),
                (
                    "outcome",
                    models.CharField(
                        choices=[
                            ("in_use", "In use"),
                            ("replaced", "Replaced"),
                            ("lost", "No better"),
                        ],
                        max_length=10,
                    ),
                ),
                ("scores", models.JSONField(help_text="On days that it had not seen.")),
                (
                    "rival_scores",
                    models.JSONField(help_text="Of what it had to beat, on those days.", null=True),
                ),
                ("document", models.TextField(blank=True)),
                (
                    "asset",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="fitted_models",
                        to="feids.asset",
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="fitted_models",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["-fitted_at", "-id"],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("asset", None), ("outcome", "in_use")),
                        fields=("portfolio", "subject", "horizon"),
                        name="one_load_model_in_use",
                    ),
                    models.UniqueConstraint(
                        condition=models.Q(("outcome", "in_use")),
                        fields=("asset",),
                        name="one_pv_model_in_use",
                    ),
                ],
            },
        ),
        migrations.AddConstraint(
            model_name="customer",
            constraint=models.UniqueConstraint(
                fields=("portfolio", "reference"), name="customer_reference"
            ),
        ),
        migrations.AddConstraint(
            model_name="site",
            constraint=models.UniqueConstraint(
                fields=("portfolio", "reference"), name="site_reference"
            ),
        ),
        migrations.AddConstraint(
            model_name="site",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("bus", None), ("network", None)),
                    models.Q(("bus__isnull", False), ("network__isnull", False)),
                    _connector="OR",
                ),
                name="site_bus_with_network",
                violation_error_message="Give both a network and a bus, or neither.",
            ),
        ),
        migrations.AddIndex(
            model_name="setpoint",
            index=models.Index(fields=["site", "end"], name="setpoint_site_end"),
        ),
        migrations.AddConstraint(
            model_name="flag",
            constraint=models.UniqueConstraint(fields=("site", "kind", "start"), name="flag_once"),
        ),
        migrations.AddIndex(
            model_name="correction",
            index=models.Index(fields=["site", "start"], name="correction_site_start"),
        ),
        migrations.AddIndex(
            model_name="change",
            index=models.Index(fields=["model", "row_id"], name="change_row"),
        ),
        migrations.AddConstraint(
            model_name="asset",
            constraint=models.UniqueConstraint(
                fields=("site", "reference"), name="asset_reference"
            ),
        ),
        migrations.AddConstraint(
            model_name="asset",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("kind", "battery"), _negated=True),
                    ("capacity_kwh__isnull", False),
                    _connector="OR",
                ),
                name="battery_has_capacity",
                violation_error_message="A battery needs its capacity in kWh.",
            ),
        ),
        migrations.AddConstraint(
            model_name="sitecontract",
            constraint=django.contrib.postgres.constraints.ExclusionConstraint(
                condition=models.Q(("retired_at", None)),
                expressions=[
                    (
                        models.Func(
                            "site",
                            "site",
                            models.Value("[]"),
                            function="int8range",
                            output_field=django.contrib.postgres.fields.ranges.BigIntegerRangeField(),
                        ),
                        "&&",
                    ),
                    (
                        models.Func(
                            "valid_from",
                            "valid_until",
                            models.Value("[]"),
                            function="daterange",
                            output_field=django.contrib.postgres.fields.ranges.DateRangeField(),
                        ),
                        "&&",
                    ),
                ],
                name="one_contract_per_site",
                violation_error_message="Another contract is in force on some of these days.",
            ),
        ),
    ]
