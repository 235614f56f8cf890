# yaml-language-server: $schema=../../schemas/policy.schema.json
policy: hospital-policy
revision: 1
description: Staff see the patients they look after
vocabulary: vocabulary.xml
default: deny

conditions:
  on-my-station: overlaps(DataUserInfo.WorkingOnStations, PatientRecord.Station)
  my-patient: overlaps(DataUserInfo.DataUserID, PatientRecord.PrimaryCarePhysicianID)

rules:
  - id: break-the-glass
    description: In an emergency, a nurse who says why may read any chart three times, and the privacy officer is told
    allow: read
    users: nurse
    data: [identity, medical]
    purposes: emergency-care
    if: revealed(Emergency.Reason) and revealed(Badge.Name) and spend("break-glass", 3)
    obligations: tell-privacy-officer

  - id: nurses-on-their-stations
    description: A nurse keeps the charts of the stations on their roster
    allow: [read, write]
    users: nurse
    data: [identity, medical]
    purposes: treatment
    if: on-my-station

  - id: physicians-for-their-patients
    allow: [read, write]
    users: physician
    data: patient-record
    purposes: treatment
    if: my-patient

  - id: reception-guides-visitors
    allow: read
    users: receptionist
    data: identity
    purposes: visiting
