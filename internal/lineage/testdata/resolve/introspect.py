"""Makes asyncpg or Django look at the schema, so that they send their queries."""

import asyncio
import os
import sys


async def with_asyncpg():
    import asyncpg

    conn = await asyncpg.connect()
    await conn.prepare("SELECT m, p, ws, pa, sp, co FROM kinds")
    await conn.set_type_codec("mood", encoder=str, decoder=str)
    await conn.set_builtin_type_codec("hstore", codec_name="pg_contrib.hstore")
    await conn.execute(conn._get_reset_query() if hasattr(conn, "_get_reset_query") else conn.get_reset_query())
    await conn.close()


def with_django():
    import django
    from django.conf import settings
    from django.core.management import call_command
    from django.db import connection

    database = {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
    settings.configure(DATABASES={"default": database}, INSTALLED_APPS=["django.contrib.postgres"])
    django.setup()
    call_command("inspectdb", include_views=True, include_partitions=True)
    with connection.cursor() as cursor:
        connection.introspection.get_sequences(cursor, "people")


if sys.argv[1] == "asyncpg":
    asyncio.run(with_asyncpg())
else:
    with_django()
