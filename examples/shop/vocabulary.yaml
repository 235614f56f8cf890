# yaml-language-server: $schema=../../schemas/vocabulary.schema.json
vocabulary: shop-vocabulary
revision: 1
description: The terms of a shoe shop's privacy policy

user_categories:
  employee:
  sales: {parent: employee}
  billing: {parent: employee}
  marketing-team: {parent: employee}
  support: {parent: employee}

data_categories:
  customer-record:
  account: {parent: customer-record}
  contact: {parent: customer-record}
  name: {parent: contact}
  email: {parent: contact}
  postal-address: {parent: contact}
  birth-date: {parent: customer-record}
  payment-card: {parent: customer-record}
  order-history: {parent: customer-record}

purposes:
  service:
  order-processing: {parent: service}
  payment: {parent: service}
  customer-support: {parent: service}
  marketing:
  newsletter: {parent: marketing}
  profiling: {parent: marketing}

actions: [read, store, update, delete, disclose]

containers:
  Customer:
    description: The customer whose data is used
    Age: {type: integer, min: 0}
    MarketingOptIn: {type: boolean, auditable: true}
  SupportCase:
    description: The support case being worked on
    Ticket: {type: string, min: 0, auditable: true}

obligations:
  log-access: Keep a record of this access
  retention:
    description: Delete the data after so many days
    days: integer
