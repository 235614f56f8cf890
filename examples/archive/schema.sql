-- A research archive with four data sets. Every figure in it is made up.

CREATE TABLE households    (id integer PRIMARY KEY, members integer, income integer);
CREATE TABLE survey_wave_1 (id integer PRIMARY KEY, region text, answer text);
CREATE TABLE survey_wave_2 (id integer PRIMARY KEY, region text, answer text);
CREATE TABLE health        (id integer PRIMARY KEY, smoker boolean);

INSERT INTO households VALUES (1, 2, 41000), (2, 4, 58000);
INSERT INTO survey_wave_1 VALUES (1, 'north', 'yes'), (2, 'south', 'no'), (3, 'south', 'yes');
INSERT INTO survey_wave_2 VALUES (1, 'north', 'no');
INSERT INTO health VALUES (1, true), (2, false);

CREATE ROLE uni_ada LOGIN PASSWORD 'uni_ada';
CREATE ROLE uni_ben LOGIN PASSWORD 'uni_ben';
CREATE ROLE firm_acme LOGIN PASSWORD 'firm_acme';
GRANT SELECT ON households, survey_wave_1, survey_wave_2, health TO uni_ada, uni_ben, firm_acme;
