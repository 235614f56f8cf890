"""psycopg 2. `work` prints ordinary results; `denial` prints what a denial looks like and carries on."""

import datetime
import decimal
import io
import select
import sys

import psycopg2
import psycopg2.extras


def connect():
    conn = psycopg2.connect(options="-c epal.purpose=order-processing")
    return conn, conn.cursor()


def work():
    conn, cur = connect()
    cur.execute("SELECT id, name, email FROM customers WHERE id = ANY(%s) ORDER BY id", ([1, 2],))
    print(cur.fetchall(), [column.name for column in cur.description])
    cur.execute(
        "SELECT %s, %s, %s, %s, %s::jsonb",
        ("it's \\ é", None, decimal.Decimal("1.50"), datetime.date(2026, 1, 2), psycopg2.extras.Json({"a": [1]})),
    )
    print(cur.fetchone())
    psycopg2.extras.execute_values(cur, "INSERT INTO products VALUES %s", [(n, f"Shoe {n}", n) for n in range(10, 300)])
    psycopg2.extras.execute_batch(cur, "UPDATE customers SET name = %s WHERE id = %s", [("Bea", 2), ("Clo", 3)])
    cur.copy_from(io.StringIO("400\tClog\t1\n401\tBoot\t2\n"), "products")
    conn.commit()

    copied = io.StringIO()
    cur.copy_expert("COPY (SELECT * FROM products WHERE id >= 400 ORDER BY id) TO STDOUT WITH CSV", copied)
    print(repr(copied.getvalue()))
    with conn.cursor("names") as named:
        named.itersize = 2
        named.execute("SELECT name FROM customers ORDER BY id")
        print(list(named))
    try:
        cur.execute("INSERT INTO products VALUES (1, 'Again', 1)")
    except psycopg2.IntegrityError as error:
        print(error.pgcode, error.diag.constraint_name)
    conn.rollback()

    conn.set_session(isolation_level="SERIALIZABLE", readonly=True)
    cur.execute("SHOW transaction_isolation")
    print(cur.fetchone())
    cur.execute("LISTEN stock")
    conn.commit()
    other, other_cur = connect()
    other_cur.execute("NOTIFY stock, 'low'")
    other.commit()
    while not conn.notifies:
        select.select([conn], [], [])
        conn.poll()
    print(conn.notifies[0].payload)

    other.set_client_encoding("LATIN1")
    other_cur.execute("SELECT %s, length(%s), name FROM customers WHERE id = 1", ("café", "café"))
    print(other_cur.fetchone())


def denial():
    conn, cur = connect()
    cur.execute("INSERT INTO products VALUES (10, 'Clog', 1)")
    try:
        cur.execute("SELECT card_number FROM customers WHERE id = %s", (1,))
    except psycopg2.errors.InsufficientPrivilege as error:
        print(error.pgcode, error.diag.message_primary)
    conn.commit()
    cur.execute("SELECT count(*) FROM products")
    print(cur.fetchone()[0])
    cur.execute("SET LOCAL epal.purpose = %s", ("payment",))
    cur.execute("SELECT card_number FROM customers WHERE id = %s", (1,))
    print(cur.fetchone()[0])


{"work": work, "denial": denial}[sys.argv[1]]()
