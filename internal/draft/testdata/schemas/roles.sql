CREATE TABLE person (id int PRIMARY KEY /*identifier*/, surname text /*name*/);
CREATE TABLE employee (id int PRIMARY KEY REFERENCES person /*identifier*/, grade text);
CREATE TABLE patient (id int PRIMARY KEY /*identifier*/, person_id int REFERENCES person /*identifier*/);
CREATE TABLE stay (patient_id int REFERENCES patient /*identifier*/, began date /*health*/);
CREATE TABLE orders (id int PRIMARY KEY /*purchases*/, employee_id int REFERENCES employee /*identifier*/);
CREATE TABLE line_items (order_id int /*purchases*/, product_name text /*none*/, quantity int /*purchases*/);
CREATE TABLE oauth_clients (id int PRIMARY KEY /*none*/, name text /*none*/, client_secret text /*credential*/);
CREATE TABLE films (id int PRIMARY KEY, title text /*none*/, user_id int /*identifier*/);
