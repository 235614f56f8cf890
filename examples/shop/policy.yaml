# yaml-language-server: $schema=../../schemas/policy.schema.json
policy: shop-policy
revision: 1
description: How a shoe shop may use its customers' data
vocabulary: vocabulary.yaml
default: deny

conditions:
  older-than-13: Customer.Age > 13
  minor: Customer.Age < 18
  opted-in: Customer.MarketingOptIn
  has-ticket: size(SupportCase.Ticket) == 1

rules: # the first that applies decides
  - {id: billing-handles-cards, description: "Billing uses cards to take payments, and each use is logged",
     allow: [read, update], users: billing, data: payment-card, purposes: payment, obligations: log-access}

  - {id: billing-reads-accounts,
     allow: read, users: billing, data: [account, name, order-history], purposes: payment}

  - {id: cards-are-for-billing, description: Nobody else sees a card number,
     deny: [read, disclose], users: employee, data: payment-card, purposes: [service, marketing], obligations: log-access}

  - {id: sales-signs-up-customers, description: "Sales collects the data of customers over 13, and keeps it three years",
     allow: store, users: sales, data: customer-record, purposes: order-processing,
     if: older-than-13, obligations: {retention: {days: 1095}}}

  - {id: sales-serves-orders,
     allow: [read, update, delete], users: sales, data: [account, contact, order-history], purposes: order-processing}

  - {id: no-marketing-to-minors,
     deny: read, users: employee, data: customer-record, purposes: marketing, if: minor}

  - {id: newsletter-with-consent, description: The newsletter goes to customers who asked for it,
     allow: read, users: marketing-team, data: [account, name, email], purposes: newsletter,
     if: opted-in, obligations: log-access}

  - {id: support-finds-customers,
     allow: read, users: support, data: [account, name, order-history], purposes: customer-support}

  - {id: support-works-a-ticket, description: Support sees and corrects contact details while it has a ticket open,
     allow: [read, update], users: support, data: contact, purposes: customer-support,
     if: has-ticket, obligations: log-access}
