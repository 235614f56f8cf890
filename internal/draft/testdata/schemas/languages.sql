CREATE TABLE kunden (kunden_nr int PRIMARY KEY /*identifier*/, vorname text /*name*/, nachname text /*name*/, "straße" text /*postal-address*/, plz text /*postal-address*/, ort text /*postal-address*/, geburtsdatum date /*birth-date*/, telefonnummer text /*phone*/, iban text /*bank-account*/);
CREATE TABLE artikel (artikel_nr int PRIMARY KEY /*none*/, name text /*none*/, preis numeric /*none*/);
CREATE TABLE bestellungen (id int PRIMARY KEY /*purchases*/, kunden_nr int /*identifier*/, lieferadresse text /*postal-address*/);
CREATE TABLE utilisateurs (id_utilisateur int PRIMARY KEY /*identifier*/, nom text /*name*/, "prénom" text /*name*/, courriel text /*email*/, mot_de_passe text /*credential*/, date_de_naissance date /*birth-date*/, code_postal text /*postal-address*/, num_tel text /*phone*/);
CREATE TABLE produits (id int PRIMARY KEY /*none*/, nom text /*none*/);
CREATE TABLE clientes (id int PRIMARY KEY /*identifier*/, nombre text /*name*/, apellidos text /*name*/, dni text /*government-id*/, "teléfono" text /*phone*/, correo_electronico text /*email*/, "dirección" text /*postal-address*/);
CREATE TABLE productos (id int PRIMARY KEY /*none*/, nombre_producto text /*none*/);
CREATE TABLE pedidos (id int PRIMARY KEY /*purchases*/, id_cliente int /*identifier*/, nombre_cliente text /*name*/, numero_tarjeta text /*payment-card*/);
