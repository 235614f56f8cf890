"""psycopg 3. `work` prints ordinary results; `denial` prints what a denial looks like and carries on."""

import datetime
import sys

import psycopg
from psycopg.types import TypeInfo


def connect():
    conn = psycopg.connect(options="-c epal.purpose=order-processing", autocommit=True)
    return conn


def work(conn):
    for n in range(8):  # prepared from the sixth time on
        print(conn.execute("SELECT name, email FROM customers WHERE id = %s", (n,)).fetchall())
    print(conn.execute("SELECT %s, %s, %s", (b"\x00\xff", [1, None], datetime.date(2026, 1, 2)), binary=True).fetchone())
    print(TypeInfo.fetch(conn, "int4range").name)

    cur = conn.cursor()
    with conn.transaction():
        cur.executemany("INSERT INTO products VALUES (%s, %s, %s)", [(n, f"Shoe {n}", n) for n in range(10, 300)])
        with conn.transaction():
            conn.execute("UPDATE customers SET name = 'Nobody'")
            raise psycopg.Rollback()
        with conn.cursor("names") as named:
            named.execute("SELECT name FROM customers WHERE id > %s ORDER BY id", (1,))
            print(named.fetchmany(2), named.fetchall())
    with cur.copy("COPY products FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["int4", "text", "int4"])
        copy.write_row((400, "Clog", 1))
    with cur.copy("COPY (SELECT * FROM products WHERE id >= %s ORDER BY id) TO STDOUT", (299,)) as copy:
        print(list(copy.rows()))

    try:
        with conn.pipeline():
            conn.execute("DELETE FROM products WHERE id = 400")
            conn.execute("SELECT 1 / %s", (0,))
    except psycopg.errors.DivisionByZero as error:
        print(error.sqlstate)
    print(conn.execute("SELECT count(*) FROM products").fetchone())


def denial(conn):
    try:
        with conn.pipeline():
            conn.execute("INSERT INTO products VALUES (10, 'Clog', 1)")
            conn.execute("SELECT card_number FROM customers WHERE id = %s", (1,))
    except psycopg.errors.InsufficientPrivilege as error:
        print(error.sqlstate, error.diag.message_primary)
    print(conn.execute("SELECT count(*) FROM products").fetchone()[0])
    with conn.transaction():
        conn.execute("SELECT set_config('epal.purpose', %s, true)", ("payment",))
        card = conn.execute("SELECT card_number FROM customers WHERE id = %s", (1,)).fetchone()
    print(card[0])


with connect() as connection:
    {"work": work, "denial": denial}[sys.argv[1]](connection)
