"""asyncpg. `work` prints ordinary results; `denial` prints what a denial looks like and carries on."""

import asyncio
import io
import sys

import asyncpg


async def work(pool):
    async with pool.acquire() as conn:
        print(await conn.fetch("SELECT id, name FROM customers WHERE id = ANY($1::int[]) ORDER BY id", [1, 2]))
        # A type that asyncpg has no codec for makes it query the catalog between Parse and Bind.
        print(await conn.fetchval("SELECT array_agg(p ORDER BY id) FROM products p"))
        statement = await conn.prepare("SELECT email FROM customers WHERE id = $1")
        print([await statement.fetchval(n) for n in (1, 2)], statement.get_parameters())
        await conn.executemany("INSERT INTO products VALUES ($1, $2, $3)", [(n, f"Shoe {n}", n) for n in range(10, 300)])
        print(await conn.copy_records_to_table("products", records=[(400, "Clog", 1), (401, "Boot", 2)]))
        copied = io.BytesIO()
        await conn.copy_from_query("SELECT * FROM products WHERE id >= $1 ORDER BY id", 400, output=copied)
        print(copied.getvalue())
        async with conn.transaction(isolation="repeatable_read"):
            print([row["name"] async for row in conn.cursor("SELECT name FROM customers ORDER BY id", prefetch=2)])
        try:
            await conn.execute("SELECT pg_sleep(600)", timeout=0.5)
        except asyncio.TimeoutError:
            print("cancelled")
    # The pool has reset the connection in between.
    print(await pool.fetchval("SELECT count(*) FROM products"), await pool.fetchval("SELECT min(name) FROM customers"))


async def denial(pool):
    async with pool.acquire() as conn:
        try:
            async with conn.transaction():
                await conn.execute("INSERT INTO products VALUES (10, 'Clog', 1)")
                await conn.fetchval("SELECT card_number FROM customers WHERE id = $1", 1)
        except asyncpg.InsufficientPrivilegeError as error:
            print(error.sqlstate, error.message)
        print(await conn.fetchval("SELECT count(*) FROM products"))
        async with conn.transaction():
            await conn.execute("SET LOCAL epal.purpose = 'payment'")
            card = await conn.fetchval("SELECT card_number FROM customers WHERE id = $1", 1)
        print(card)


async def main():
    pool = await asyncpg.create_pool(server_settings={"epal.purpose": "order-processing"}, min_size=1, max_size=1)
    await {"work": work, "denial": denial}[sys.argv[1]](pool)
    await pool.close()


asyncio.run(main())
