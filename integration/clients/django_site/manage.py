"""A small Django site that knows nothing of the proxy. It takes Django's own commands, and `work` and `denial`."""

import os
import sys

import django
from django.conf import settings
from django.core.management import execute_from_command_line

settings.configure(
    SECRET_KEY="for tests",
    USE_TZ=True,
    TIME_ZONE="Europe/Zurich",
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "django.contrib.sessions", "club"],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}},
)

if sys.argv[1] in ("work", "denial"):
    django.setup()
    from club import scenarios

    getattr(scenarios, sys.argv[1])()
else:
    execute_from_command_line(sys.argv)
