from gridtender.settings import *  # noqa: F403

# The real hasher is slow on purpose.
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
# Or each new test client would first list every static file.
WHITENOISE_AUTOREFRESH = True
