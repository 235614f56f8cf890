<?xml version="1.0" encoding="UTF-8"?>
<epal-vocabulary version="1.2" xmlns="http://www.research.ibm.com/privacy/epal">
  <vocabulary-information id="hospital-vocabulary">
    <short-description>The terms of a small hospital's privacy policy</short-description>
    <version-info start-date="2026-01-01T00:00:00" last-modified="2026-01-01T00:00:00" revision-number="1"/>
  </vocabulary-information>

  <user-category id="staff"/>
  <user-category id="nurse" parent="staff"/>
  <user-category id="physician" parent="staff"/>
  <user-category id="receptionist" parent="staff"/>

  <data-category id="patient-record"/>
  <data-category id="identity" parent="patient-record"/>
  <data-category id="medical" parent="patient-record"/>
  <data-category id="insurance" parent="patient-record"/>

  <purpose id="treatment"/>
  <purpose id="emergency-care"/>
  <purpose id="visiting"/>

  <action id="read"/>
  <action id="write"/>
  <action id="erase"/>

  <container id="DataUserInfo">
    <short-description>Who is asking</short-description>
    <attribute id="DataUserID" simpleType="http://www.w3.org/2001/XMLSchema#string" auditable="true"/>
    <attribute id="WorkingOnStations" simpleType="http://www.w3.org/2001/XMLSchema#string" minOccurs="0" maxOccurs="unbounded"/>
  </container>
  <container id="PatientRecord">
    <short-description>The patient whom a row is about</short-description>
    <attribute id="Station" simpleType="http://www.w3.org/2001/XMLSchema#string" minOccurs="0" maxOccurs="unbounded"/>
    <attribute id="PrimaryCarePhysicianID" simpleType="http://www.w3.org/2001/XMLSchema#string" minOccurs="0" maxOccurs="unbounded"/>
  </container>
  <container id="Emergency">
    <short-description>Why the usual limits are being set aside</short-description>
    <attribute id="Reason" simpleType="http://www.w3.org/2001/XMLSchema#string" minOccurs="0" auditable="true"/>
  </container>
  <container id="Badge">
    <short-description>What the hospital's identity provider says of who is asking</short-description>
    <attribute id="Name" simpleType="http://www.w3.org/2001/XMLSchema#string" minOccurs="0" auditable="true"/>
  </container>

  <obligation id="tell-privacy-officer">
    <short-description>Have someone look at this access</short-description>
  </obligation>
</epal-vocabulary>
