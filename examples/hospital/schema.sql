-- A hospital with three stations. Every person and number in it is made up.

CREATE TABLE patients (
    id               integer PRIMARY KEY,
    name             text NOT NULL,
    station          text,
    physician        text,
    diagnosis        text,
    insurance_number text
);
CREATE TABLE observations (
    patient_id integer NOT NULL REFERENCES patients,
    note       text NOT NULL
);
CREATE TABLE roster (login text, station text, PRIMARY KEY (login, station));

INSERT INTO patients VALUES
    (1, 'Ines',  'north', 'dr_chen',  'fracture',  'A-1001'),
    (2, 'Jonas', 'south', 'dr_chen',  'pneumonia', 'A-1002'),
    (3, 'Kofi',  'east',  'dr_weiss', 'asthma',    'B-2003'),
    (4, 'Lena',  NULL,    'dr_weiss', 'migraine',  'B-2004');
INSERT INTO observations VALUES (1, 'slept well'), (2, 'fever'), (3, 'short of breath');
INSERT INTO roster VALUES ('nurse_ana', 'north'), ('nurse_ana', 'east'), ('nurse_bo', 'south');

CREATE ROLE nurse_ana LOGIN PASSWORD 'nurse_ana';
CREATE ROLE nurse_bo LOGIN PASSWORD 'nurse_bo';
CREATE ROLE ward_app LOGIN PASSWORD 'ward_app';
CREATE ROLE dr_chen LOGIN PASSWORD 'dr_chen';
CREATE ROLE reception LOGIN PASSWORD 'reception';
GRANT SELECT, INSERT, UPDATE ON patients, observations TO nurse_ana, nurse_bo, ward_app, dr_chen;
GRANT SELECT ON patients TO reception;
