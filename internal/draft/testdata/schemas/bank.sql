CREATE TABLE party (party_id uuid PRIMARY KEY /*identifier*/, given_names text /*name*/, family_name text /*name*/, tax_identification_number text /*government-id*/, country_of_residence text /*postal-address*/, nationality_code char(2) /*demographic*/, kyc_status text, mothers_maiden_name text /*name*/);
CREATE TABLE account (account_id uuid PRIMARY KEY, party_id uuid REFERENCES party /*identifier*/, account_number text /*bank-account*/, iban text /*bank-account*/, balance numeric /*income*/, opened_on date);
CREATE TABLE card (card_id uuid PRIMARY KEY, account_id uuid REFERENCES account, pan text /*payment-card*/, pin_hash text /*credential*/, expiry_date date /*payment-card*/);
CREATE TABLE transfer (id bigint PRIMARY KEY, from_account uuid REFERENCES account, beneficiary_name text /*name*/, beneficiary_iban text /*bank-account*/, amount numeric, memo text /*free-text*/);
CREATE TABLE branch (id int PRIMARY KEY /*none*/, name text /*none*/, address text /*none*/, swift_code text /*none*/);
CREATE TABLE fx_rate (currency char(3) /*none*/, rate numeric /*none*/, valid_on date /*none*/);
CREATE TABLE login_attempt (id bigint PRIMARY KEY, username text /*username*/, src_ip text /*ip-address*/, user_agent text /*device*/, succeeded bool);
