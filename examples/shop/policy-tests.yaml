# pgepal policy test examples/shop/policy-tests.yaml
policy: policy.yaml

tests:
  - name: Billing reads a card to take a payment, and that is logged
    user_category: billing
    action: read
    data_category: payment-card
    purpose: payment
    ruling: allow
    rule: billing-handles-cards
    obligations: [log-access]

  - {name: Billing sees whose order it is, user: billing, action: read, data: [name, order-history], purpose: payment,
     ruling: allow, obligations: []}

  - {name: Sales never sees a card, user: sales, action: read, data: payment-card, purpose: order-processing,
     ruling: deny, rule: cards-are-for-billing}

  - {name: Nor the whole record that has one, user: sales, action: read, data: customer-record, purpose: order-processing,
     ruling: deny, rule: cards-are-for-billing}

  - {name: Sales corrects an address, user: sales, action: update, data: postal-address, purpose: order-processing, ruling: allow}

  - {name: A customer of 14 signs up and is kept three years, user: sales, action: store, data: email, purpose: order-processing,
     containers: {Customer: {Age: 14}}, ruling: allow, obligations: [{retention: {days: 1095}}]}

  - {name: One of 13 does not, user: sales, action: store, data: email, purpose: order-processing,
     containers: {Customer: {Age: 13}}, ruling: deny, reason: default}

  - &newsletter
    name: The newsletter goes to an adult who asked for it
    user: marketing-team
    action: read
    data: email
    purpose: newsletter
    containers: {Customer: {Age: 18, MarketingOptIn: true}}
    ruling: allow

  - {<<: *newsletter, name: Not to one who did not, containers: {Customer: {Age: 18, MarketingOptIn: false}}, ruling: deny}

  - {<<: *newsletter, name: Not to a minor, containers: {Customer: {Age: 17, MarketingOptIn: true}},
     ruling: deny, rule: no-marketing-to-minors}

  - {<<: *newsletter, name: Not if the age is unknown, containers: {Customer: {MarketingOptIn: true}}, ruling: error}

  - {name: Support finds a customer by name, user: support, action: read, data: name, purpose: customer-support, ruling: allow}

  - {name: Support sees an email address with a ticket, user: support, action: read, data: email, purpose: customer-support,
     containers: {SupportCase: {Ticket: T-1042}}, ruling: allow, obligations: [log-access]}

  - {name: And not without one, user: support, action: read, data: email, purpose: customer-support,
     containers: {SupportCase: {}}, ruling: deny}
