"""Settings, from the environment alone. The `gridtender` command fills in what is not set."""

import gc
import importlib.util
import ipaddress
import os
import re
import secrets
import ssl
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dj_database_url
import django_stubs_ext
from django.utils.translation import gettext_lazy

from feids.protocols.mqtt.address import Address
from gridtender.mail import mail_settings
from gridtender.runtime.installation import DEMO, OWN, Installation
from timeseries.errors import InputError
from timeseries.zones import host_zone

django_stubs_ext.monkeypatch()
# At its default, the collector takes a quarter of the time that start-up needs for imports.
gc.set_threshold(20_000)

KIND = os.environ.get("GRIDTENDER_KIND", OWN)
IS_DEMO = KIND == DEMO
STATE_DIR = Installation.of_kind(KIND).folder
LEDGER_KEYS_DIR = STATE_DIR / "ledger-keys"
LOCAL_LEDGER_KEYS_DIRS = [Installation.of_kind(kind).folder / "ledger-keys" for kind in (OWN, DEMO)]

# Commands that work on files sign nothing, so any key serves them.
SECRET_KEY = os.environ.get("GRIDTENDER_SECRET_KEY") or secrets.token_urlsafe(48)
DEBUG = os.environ.get("GRIDTENDER_DEBUG") == "1"

PUBLIC_URL = os.environ.get("GRIDTENDER_PUBLIC_URL", "").rstrip("/")
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]"]
CSRF_TRUSTED_ORIGINS = []
if PUBLIC_URL:
    ALLOWED_HOSTS.append(urlsplit(PUBLIC_URL).hostname or "")
    CSRF_TRUSTED_ORIGINS.append(PUBLIC_URL)
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = PUBLIC_URL.startswith("https:")
if SECURE_SSL_REDIRECT:
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_REDIRECT_EXEMPT = ["^api/"]
    SECURE_HSTS_SECONDS = 365 * 24 * 60 * 60
    # HSTS binds this host alone. Those below it may be others', and preloading is hard to undo.
    SILENCED_SYSTEM_CHECKS = ["security.W005", "security.W021"]
# Cookies ignore the port, and the demo may run beside an installation.
SESSION_COOKIE_NAME = f"gridtender_{KIND}"

INSTALLED_APPS = [
    "gridtender",
    "gridtender.simulation.runs",
    "aggregator",
    "aggregator.alerts",
    "aggregator.billing",
    "aggregator.digests",
    "aggregator.protocols.openadr",
    "aggregator.protocols.uftp",
    "aggregator.protocols.webhooks",
    "dvn",
    "feids",
    "feids.protocols.agent_status",
    "feids.communities",
    "feids.consent",
    "feids.directory",
    "feids.protocols.mqtt",
    "feids.protocols.mappings",
    "feids.protocols.openadr.v2",
    "feids.protocols.openadr.v3",
    "feids.access.second_factor",
    "grid",
    "blockchain",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.humanize",
    "django.contrib.messages",
    "django.contrib.postgres",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "django.forms",
    "django_filters",
    "django_htmx",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "django_tables2",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "guardian",
    "rest_framework",
]
MIDDLEWARE = [
    "gridtender.http.scheme.assume_proxy_tls",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "gridtender.http.content_policy.content_security_policy",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "feids.access.second_factor.sessions.end_sessions_without_code",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]
ROOT_URLCONF = "gridtender.urls"
# gridtender.http.body_limit enforces each view's own limit before Django sees the body.
DATA_UPLOAD_MAX_MEMORY_SIZE = None

USE_TZ = True
TIME_ZONE = "UTC"
# Django puts its own zone into TZ, so the processes that this one starts cannot ask the host.
PORTFOLIO_TIME_ZONE = os.environ["GRIDTENDER_TIME_ZONE"] = (
    os.environ.get("GRIDTENDER_TIME_ZONE") or host_zone()
)
LANGUAGE_CODE = "en"

# Database


def _database(url: str, pool_size: int) -> dict[str, Any]:
    if not url:
        return {"ENGINE": "django.db.backends.dummy"}
    if urlsplit(url).scheme not in ("postgres", "postgresql"):
        raise InputError("DATABASE_URL must begin with postgresql://.")
    try:
        database: dict[str, Any] = dict(dj_database_url.parse(url, conn_health_checks=True))
    except ValueError as error:
        raise InputError(f"DATABASE_URL cannot be read: {error}") from error
    options = database.setdefault("OPTIONS", {})
    options.setdefault("connect_timeout", 10)
    # The web server gives each request a new thread, so only a pool can reuse its connections.
    if pool_size:
        # Left to retry, it waits ever longer, and may sleep on for minutes after an outage.
        waits = {"timeout": 10, "reconnect_timeout": 5}
        options["pool"] = {"min_size": 2, "max_size": pool_size, **waits}
    else:
        database["CONN_MAX_AGE"] = None
    return database


DATABASES = {
    "default": _database(
        os.environ.get("DATABASE_URL", ""), int(os.environ.get("GRIDTENDER_DATABASE_POOL", "0"))
    )
}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

# Redis. The prefix keeps the demo apart from an installation on the same server.

REDIS_URL = os.environ.get("REDIS_URL", "")
REDIS_PREFIX = f"gridtender:{KIND}"
CACHES = {
    "default": {
        "BACKEND": "gridtender.runtime.cache.SharedPoolRedisCache",
        "LOCATION": REDIS_URL,
        "KEY_PREFIX": REDIS_PREFIX,
    }
}
CHANNEL_LAYERS = {
    "default": {
        # The default layer times out on idle sockets with redis-py 8.
        "BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer",
        "CONFIG": {"hosts": [REDIS_URL], "prefix": REDIS_PREFIX},
    }
}
CELERY_BROKER_URL = REDIS_URL
if REDIS_URL.startswith("rediss:"):
    # Unlike the other clients, Celery's would believe any certificate.
    CELERY_BROKER_USE_SSL = {"ssl_cert_reqs": ssl.CERT_REQUIRED}
CELERY_BROKER_TRANSPORT_OPTIONS = {
    "global_keyprefix": f"{REDIS_PREFIX}:",
    "queue_order_strategy": "sorted",
    # The sweeps redo lost tasks. With it, an ack that Redis misses costs a worker a slot for good.
    "ack_emulation": False,
    "socket_connect_timeout": 5,
    "socket_timeout": 5,
    "socket_keepalive": True,
}
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_TASK_DEFAULT_QUEUE = "events"
CELERY_TASK_IGNORE_RESULT = True
# A task that could not be sent is not lost: a sweep finds its row.
CELERY_TASK_PUBLISH_RETRY = False
# Without it, Celery warns of a default that is about to change. No task of ours is acked late.
CELERY_WORKER_CANCEL_LONG_RUNNING_TASKS_ON_CONNECTION_LOSS = True
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

# Retention. See docs/admin/meter-data.md.


def _days(variable: str, default: int) -> int:
    text = os.environ.get(variable) or str(default)
    if not (text.isdecimal() and 1 <= int(text) <= 36_500):
        raise InputError(f"{variable} must be a number of days, from 1 to 36500.")
    return int(text)


READINGS_KEPT_DAYS = _days("GRIDTENDER_READINGS_KEPT_DAYS", 400)
ROLLUPS_KEPT_DAYS = _days("GRIDTENDER_ROLLUPS_KEPT_DAYS", 3660)

# Weather. Nothing is fetched unless a server is named; see docs/admin/meter-data.md.

OPEN_METEO_URL = os.environ.get("GRIDTENDER_OPEN_METEO_URL", "")
OPEN_METEO_KEY = os.environ.get("GRIDTENDER_OPEN_METEO_KEY")

# MQTT is on when a broker is named; see docs/admin/broker.md.

MQTT = Address.parse(os.environ["MQTT_URL"]) if os.environ.get("MQTT_URL") else None
MQTT_FOLDER = os.environ.get("GRIDTENDER_MQTT_FOLDER", "")
MQTT_CA_FILE = os.environ.get("GRIDTENDER_MQTT_CA_FILE", "")

# Access

AUTHENTICATION_BACKENDS = [
    "django.contrib.auth.backends.ModelBackend",
    "guardian.backends.ObjectPermissionBackend",
]
ANONYMOUS_USER_NAME = None
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
OTP_TOTP_ISSUER = "Gridtender"
LOGIN_URL = "login"
LOGIN_REDIRECT_URL = "overview"
LOGOUT_REDIRECT_URL = "login"
PASSWORD_RESET_TIMEOUT = 48 * 60 * 60
try:
    CERTIFICATE_PROXIES = [
        ipaddress.ip_network(word)
        for word in os.environ.get("GRIDTENDER_CERTIFICATE_PROXIES", "").replace(",", " ").split()
    ]
except ValueError as error:
    raise InputError(f"GRIDTENDER_CERTIFICATE_PROXIES cannot be read: {error}") from error

# Email

CAN_SEND_EMAIL = bool(os.environ.get("GRIDTENDER_SMTP_URL"))
DEFAULT_FROM_EMAIL = (
    os.environ.get("GRIDTENDER_EMAIL_FROM")
    or f"gridtender@{ALLOWED_HOSTS[-1] if PUBLIC_URL else 'localhost'}"
)
globals().update(mail_settings(os.environ.get("GRIDTENDER_SMTP_URL", "")))

# The heartbeat. See docs/admin/health.md.

HEARTBEAT_URL = os.environ.get("GRIDTENDER_HEARTBEAT_URL", "")
if HEARTBEAT_URL and not re.fullmatch(r"https?://[^/\s]+\S*", HEARTBEAT_URL):
    raise InputError("GRIDTENDER_HEARTBEAT_URL must begin with https:// or http://.")

# Pages. The wheel carries templates and static files inside this package; a checkout, beside it.

_PACKAGE = Path(__file__).resolve().parent
_ASSETS = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent
_PLOTLY = Path(str(getattr(importlib.util.find_spec("plotly"), "origin", ""))).parent
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_ASSETS / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["django.templatetags.i18n", "gridtender.console.formats"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "gridtender.console.navigation.navigation",
                "gridtender.console.shell.shell",
            ],
        },
    }
]
FILTERS_EMPTY_CHOICE_LABEL = gettext_lazy("Any")
DJANGO_TABLES2_TEMPLATE = "console/components/table.html"
FORM_RENDERER = "gridtender.console.renderer.ConsoleRenderer"
STATIC_URL = "/static/"
STATICFILES_DIRS = [_ASSETS / "static", ("plotly", _PLOTLY / "package_data")]
WHITENOISE_USE_FINDERS = True
# WhiteNoise hands ASGI an ordinary file iterator, which Django serves well but warns about.
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous iterators")

# REST

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["feids.protocols.rest.bearer.BearerAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["feids.protocols.rest.permissions.HoldsRole"],
    "DEFAULT_PARSER_CLASSES": ["feids.protocols.rest.parsers.JsonParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    # An error may quote half a surrogate pair, which only an escape can carry.
    "UNICODE_JSON": False,
    "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
    "DEFAULT_PAGINATION_CLASS": "feids.protocols.rest.pagination.Pagination",
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "feids.protocols.rest.problems.handle_exception",
    "TEST_REQUEST_DEFAULT_FORMAT": "json",
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Gridtender",
    "VERSION": "1",
    "DESCRIPTION": "Power is kW and positive is consumption. Times are ISO 8601 with a zone.",
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "COMPONENT_SPLIT_REQUEST": True,
    # Choices stay inline. As named components, those of two `kind` fields would clash.
    "POSTPROCESSING_HOOKS": [],
}

# Logs


def _one_of(variable: str, *choices: str) -> str:
    """The first is the default."""
    if (chosen := (os.environ.get(variable) or choices[0]).upper()) not in choices:
        raise InputError(f"{variable} must be one of {', '.join(sorted(choices))}.")
    return chosen


_LOG_FORMATS = ("PLAIN", "JSON") if os.isatty(2) else ("JSON", "PLAIN")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "JSON": {"()": "gridtender.telemetry.logs.JsonLines"},
        "PLAIN": {"()": "gridtender.telemetry.logs.PlainLines"},
    },
    "handlers": {
        "stderr": {
            "class": "logging.StreamHandler",
            "formatter": _one_of("GRIDTENDER_LOG_FORMAT", *_LOG_FORMATS),
        }
    },
    "root": {
        "handlers": ["stderr"],
        "level": _one_of("GRIDTENDER_LOG_LEVEL", "WARNING", "DEBUG", "INFO", "ERROR", "CRITICAL"),
    },
    "loggers": {
        "django": {"handlers": []},
        "django.request": {"level": "ERROR"},
        # They log whole addresses, and a webhook's or a pager's may hold a secret.
        **{name: {"level": "WARNING"} for name in ("apprise", "httpx", "urllib3")},
    },
}
