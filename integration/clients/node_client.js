// node-postgres. `work` prints ordinary results; `denial` prints what a denial looks like and carries on.
const pg = require('pg')

const print = (value) => console.log(JSON.stringify(value))

async function work(client) {
  const result = await client.query('SELECT id, name, email FROM customers WHERE id = ANY($1) ORDER BY id', [[1, 2]])
  print([result.rows, result.fields.map((field) => field.dataTypeID)])
  for (const id of [1, 2, 99]) {
    print((await client.query({ name: 'email', text: 'SELECT email FROM customers WHERE id = $1', values: [id] })).rows)
  }
  print((await client.query('SELECT $1::bytea AS b, $2::jsonb AS j, $3::text AS n', [Buffer.from([0, 255]), { a: 'é' }, null])).rows)
  print((await client.query('SELECT 1 AS a; SELECT name FROM customers WHERE id = 4')).map((each) => each.rows))

  await client.query('BEGIN')
  print((await client.query('INSERT INTO products VALUES ($1, $2, $3) RETURNING *', [10, 'Clog', 1])).rows)
  print((await client.query('UPDATE customers SET name = upper(name) WHERE id < $1', [3])).rowCount)
  print((await client.query({ text: 'SELECT name FROM customers ORDER BY id', rows: 2, rowMode: 'array' })).rows)
  await client.query('COMMIT')
  await client.query('SELECT nonesuch FROM products').catch((error) => print([error.code, error.position]))
  print((await client.query('SELECT count(*) FROM products')).rows)
}

async function denial(client) {
  await client.query('BEGIN')
  await client.query("INSERT INTO products VALUES (10, 'Clog', 1)")
  try {
    await client.query('SELECT card_number FROM customers WHERE id = $1', [1])
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error
    console.log(error.code, error.message)
  }
  await client.query('COMMIT')
  console.log((await client.query('SELECT count(*) FROM products')).rows[0].count)
  const card = await client.query("SELECT card_number FROM customers WHERE id = $1 /*epal.purpose='payment'*/", [1])
  console.log(card.rows[0].card_number)
}

async function main() {
  const client = new pg.Client({ options: '-c epal.purpose=order-processing' })
  await client.connect()
  await { work, denial }[process.argv[2]](client)
  await client.end()
}

main()
