version: 1

upstream: postgres://postgres@127.0.0.1:5432/hospital
policy: policy.yaml

actions: {select: read, insert: write, update: write, delete: erase}

issuers:
  staff:
    issuer: https://login.hospital.example
    audience: pgepal
    secret: only-for-the-example-and-known-to-all # a real issuer has jwks or keys here
    grants: {claim: roles, user_categories: [nurse]}

logins:
  - {role: "nurse_*", user_categories: [nurse], issuers: [staff], purposes: [treatment, emergency-care], default_purpose: treatment}
  - {role: ward_app, issuers: [staff], purposes: [treatment, emergency-care], default_purpose: treatment, pooled: true}
  - {role: "dr_*", user_categories: [physician], purposes: [treatment], default_purpose: treatment}
  - {role: reception, user_categories: [receptionist], purposes: [visiting], default_purpose: visiting, on_deny: mask}

tables:
  patients:
    rows: identity
    columns:
      diagnosis: medical
      insurance_number: {category: insurance, mask: "'***' || right(insurance_number, 2)"}
      "*": identity
    containers:
      PatientRecord:
        Station: station
        PrimaryCarePhysicianID: physician
  observations:
    rows: medical
    columns: {patient_id: identity, note: medical}
    containers:
      PatientRecord:
        Station: (SELECT p.station FROM patients p WHERE p.id = observations.patient_id)
        PrimaryCarePhysicianID: (SELECT p.physician FROM patients p WHERE p.id = observations.patient_id)

containers:
  DataUserInfo:
    DataUserID: {from: login}
    WorkingOnStations: {query: "SELECT station FROM roster WHERE login = coalesce(nullif($3, ''), $1) ORDER BY 1", ttl: 30s}
  Emergency:
    Reason: {from: session}
  Badge:
    Name: {from: credential, claim: sub}

obligations:
  tell-privacy-officer: {do: notify, url: "http://127.0.0.1:8080/break-glass"}
