# yaml-language-server: $schema=schemas/mapping.schema.json
# The example shop's deployment mapping, which `pgepal serve` reads by default.
# It ties the terms of an EPAL policy to the tables, columns and roles of one database.
# docs/mapping.md describes every key. A key that is commented out here shows its default, or an example.
version: 1

# Where clients connect, in place of PostgreSQL.
listen: 127.0.0.1:6543

# Where clients are sent: a database loaded from examples/shop/schema.sql. The proxy reads the catalog as this
# user; each client logs in as itself. Keep a password out of this file with ${NAME}, which reads the environment.
upstream: postgres://postgres@127.0.0.1:5432/shop

# Paths start at this file's folder. The policy names its own vocabulary.
policy: examples/shop/policy.yaml
state_dir: state         # the journal and its key

mode: enforce            # observe: record what would be denied, and block nothing
# unmapped: deny         # tables and columns that are not listed below
# not_applicable: deny   # requests that the policy does not care about

# tls: {cert: server.crt, key: server.key, require: true}
# audit: {record: required, sync: interval}
# limits: {statement_size: 64MB, clients: 2000, prepared_statements: 10000, login_timeout: 60s, drain_timeout: 30s}
# catalog: {max_age: 1s}
# console: {listen: "127.0.0.1:6544", token: "${PGEPAL_TOKEN}"}
# metrics: {listen: "127.0.0.1:9187"}

# What each kind of SQL access is called in the vocabulary.
actions:
  select: read
  insert: store
  update: update
  delete: delete
  copy_out: disclose     # COPY TO needs this as well as select

# Who may declare what. The first match wins; a login that matches none is refused.
logins:
  - role: storefront     # declares its purpose: SET epal.purpose = 'payment'
    user_categories: [sales, billing]
    purposes: [order-processing, payment]
  - role: newsletter     # a legacy application that declares nothing
    user_categories: [marketing-team]
    purposes: [marketing]            # and every purpose below it
    default_purpose: newsletter
  - role: helpdesk       # an ORM that always selects every column
    user_categories: [support]
    purposes: [customer-support]
    default_purpose: customer-support
    on_deny: mask

# Which data category each column holds. A table or column that is not listed is denied.
# Views need no entry: they follow the tables that they are made of.
tables:
  public.customers:
    rows: account        # that a row exists at all, as count(*) tells
    subject: id          # whose data the row is
    columns:
      id: account
      name: name
      email: email
      address: postal-address
      birth_date: birth-date
      card_number: payment-card
      marketing_opt_in: account
      created_at: account
    containers:          # what the policy's conditions may ask about a row, as SQL
      Customer:
        Age: date_part('year', age(now() AT TIME ZONE 'UTC', birth_date))
        MarketingOptIn: marketing_opt_in
  public.orders:         # its partitions follow it
    rows: order-history
    subject: customer_id
    columns:
      customer_id: account
      "*": order-history # every other column
    containers:
      Customer:
        Age: (SELECT date_part('year', age(now() AT TIME ZONE 'UTC', c.birth_date)) FROM public.customers c WHERE c.id = orders.customer_id)
        MarketingOptIn: (SELECT c.marketing_opt_in FROM public.customers c WHERE c.id = orders.customer_id)
  public.products: none  # no personal data

# Context that does not come from a row.
containers:
  SupportCase:
    Ticket: {from: session}   # SET epal.SupportCase.Ticket = 'T-1042'

# What carries out each obligation of the vocabulary.
obligations:
  log-access: {do: log}
  retention: {do: delete, after_days: days}   # the rule's parameter "days" says when
