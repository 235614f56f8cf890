version: 1

upstream: postgres://postgres@127.0.0.1:5432/hospital
policy: policy.xml

actions: {select: read, insert: write, update: write, delete: erase}

logins:
  - {role: "nurse_*", user_categories: [nurse], purposes: [treatment], default_purpose: treatment}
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
    WorkingOnStations: {query: "SELECT station FROM roster WHERE login = $1 ORDER BY 1", ttl: 30s}
  Emergency:
    Reason: {from: session}

obligations:
  log-access: {do: log}
