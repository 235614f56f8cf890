<?xml version="1.0" encoding="UTF-8"?>
<epal-policy version="1.2" default-ruling="deny" xmlns="http://www.research.ibm.com/privacy/epal">
  <policy-information id="hospital-policy">
    <short-description>Staff see the patients they look after</short-description>
    <version-info start-date="2026-01-01T00:00:00" last-modified="2026-01-01T00:00:00" revision-number="1"/>
  </policy-information>
  <epal-vocabulary-ref id="hospital-vocabulary" location="vocabulary.xml" revision-number="1"/>

  <condition id="on-my-station">
    <predicate refid="http://www.research.ibm.com/privacy/epal#string-at-least-one-value-equal">
      <attribute-reference container-refid="DataUserInfo" attribute-refid="WorkingOnStations"/>
      <attribute-reference container-refid="PatientRecord" attribute-refid="Station"/>
    </predicate>
  </condition>
  <condition id="my-patient">
    <predicate refid="http://www.research.ibm.com/privacy/epal#string-at-least-one-value-equal">
      <attribute-reference container-refid="DataUserInfo" attribute-refid="DataUserID"/>
      <attribute-reference container-refid="PatientRecord" attribute-refid="PrimaryCarePhysicianID"/>
    </predicate>
  </condition>
  <condition id="emergency">
    <predicate refid="http://www.research.ibm.com/privacy/epal#integer-equal">
      <function refid="http://www.research.ibm.com/privacy/epal#string-bag-size">
        <attribute-reference container-refid="Emergency" attribute-refid="Reason"/>
      </function>
      <attribute-value simpleType="http://www.w3.org/2001/XMLSchema#integer">1</attribute-value>
    </predicate>
  </condition>

  <rule id="break-the-glass" ruling="allow">
    <short-description>A nurse who names an emergency may read any chart, on the record</short-description>
    <user-category refid="nurse"/>
    <data-category refid="identity"/>
    <data-category refid="medical"/>
    <purpose refid="treatment"/>
    <action refid="read"/>
    <condition refid="emergency"/>
    <obligation refid="log-access"/>
  </rule>
  <rule id="nurses-on-their-stations" ruling="allow">
    <short-description>A nurse keeps the charts of the stations on their roster</short-description>
    <user-category refid="nurse"/>
    <data-category refid="identity"/>
    <data-category refid="medical"/>
    <purpose refid="treatment"/>
    <action refid="read"/>
    <action refid="write"/>
    <condition refid="on-my-station"/>
  </rule>
  <rule id="physicians-for-their-patients" ruling="allow">
    <user-category refid="physician"/>
    <data-category refid="patient-record"/>
    <purpose refid="treatment"/>
    <action refid="read"/>
    <action refid="write"/>
    <condition refid="my-patient"/>
  </rule>
  <rule id="reception-guides-visitors" ruling="allow">
    <user-category refid="receptionist"/>
    <data-category refid="identity"/>
    <purpose refid="visiting"/>
    <action refid="read"/>
  </rule>
</epal-policy>
