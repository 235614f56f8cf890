# What the names in a schema mean. Words are in lower case, singular and without accents. An underscore parts the words
# of a phrase, which also matches where they are written together.

# A concept is something that a column can hold.
#   category, fides: its data category in our vocabulary and in Fideslang, with the keys of older versions after
#   holds:    the classes of type that can hold it
#   coded:    a key into a list, such as religion_id, says as much as the value
#   sure:     words that mean it in any table
#   likely:   words that mean it, except in a table of things
#   personal: words that mean it only in a table about people
#   tables:   words for a table all of which is about it, once its rows belong to people
concepts:
  - id: first-name
    category: name
    fides: user.name.first
    holds: text
    sure: first_name given_name fore_name f_name first_nm christian_name name_first vorname prenom primer_nombre primeiro_nome voornaam fornamn fornavn imie etunimi
  - id: last-name
    category: name
    fides: user.name.last
    holds: text
    sure: last_name sur_name l_name last_nm maiden_name birth_name name_last nachname familienname geburtsname nom_de_famille nom_famille apellido sobrenome apelido cognome achternaam efternamn etternavn nazwisko sukunimi
    likely: family_name
  - id: name
    category: name
    fides: user.name
    holds: text
    sure: middle_name middle_initial card_holder name_on_card next_of_kin patronymic
    likely: full_name real_name account_holder emergency_contact contact_person nombre_completo nome_completo nom_complet ansprechpartner
    personal: display_name nick_name preferred_name legal_name m_name initial alias ship_name shipping_name billing_name bill_name
  - id: username
    category: username
    fides: user.account.username
    holds: text
    sure: user_name user_login login_name screen_name nice_name benutzername nom_utilisateur nombre_usuario gebruikersnaam
    likely: login logon
    personal: handle nick u_name
  - id: email
    category: email
    fides: user.contact.email
    holds: text document
    sure: e_mail email_address email_addr email_id mail_address mail_addr email_adresse courriel correo correo_electronico adresse_mail adresse_email posta_elettronica e_post
    likely: mail eml reply_to
    tables: email_address
  - id: fax
    category: phone
    fides: user.contact.fax_number
    holds: text number
    likely: fax telefax facsimile
  - id: phone
    category: phone
    fides: user.contact.phone_number
    holds: text number document
    sure: phone telephone cell_phone mobile_phone mobile_number mobile_no msisdn contact_number contact_no telefon telefono telefone telefoon rufnummer handynummer celular cellulare whatsapp
    likely: tel mobile phn ph_no landline movil mobil
    personal: cell mob handy portable gsm pager
    tables: phone phone_number
  - id: street
    category: postal-address
    fides: user.contact.address.street
    holds: text document
    likely: street street_address address_line addr_line house_number house_no strasse hausnummer rue calle rua logradouro straat huisnummer ulica
    personal: apartment apt
  - id: address
    category: postal-address
    fides: user.contact.address
    holds: text document
    coded: true
    sure: home_address residential_address
    likely: address addr mailing_address postal_address adresse anschrift direccion domicilio endereco morada indirizzo adres
    personal: residence
    tables: address addr adresse anschrift direccion endereco indirizzo adres
  - id: postal-code
    category: postal-address
    fides: user.contact.address.postal_code
    holds: text number
    likely: postal_code post_code zip_code plz postleitzahl code_postal codigo_postal
    personal: zip postal cep cap pin_code
  - id: city
    category: postal-address
    fides: user.contact.address.city
    holds: text
    coded: true
    personal: city town suburb stadt ort wohnort ville ciudad cidade citta woonplaats miasto bairro
  - id: region
    category: postal-address
    fides: user.contact.address.state
    holds: text enum
    coded: true
    personal: province county district region state_province billing_state shipping_state ship_state address_state bundesland provincia
  - id: country
    category: postal-address
    fides: user.contact.address.country
    holds: text enum
    coded: true
    personal: country land pays pais paese
  - id: online-profile
    category: online-profile
    fides: user.contact.url
    holds: text
    personal: web_site home_page user_url author_url twitter facebook linked_in instagram skype git_hub telegram
  - id: birth-date
    category: birth-date
    fides: user.demographic.date_of_birth user.date_of_birth
    holds: time text number
    sure: birth_date date_of_birth dob birth_day birth_dt date_birth b_day birth_year year_of_birth geburtsdatum geburtstag geb_datum date_naissance date_de_naissance fecha_nacimiento fecha_de_nacimiento fecha_nac data_nascimento data_nascita data_di_nascita geboortedatum data_urodzenia
    likely: birth born born_on born_at naissance nacimiento nascimento nascita
    personal: b_date
  - id: age
    category: birth-date
    fides: user.demographic.age_range
    holds: number text enum
    personal: age age_group age_range edad idade leeftijd
  - id: gender
    category: gender
    fides: user.demographic.gender user.gender
    holds: text enum number boolean
    coded: true
    likely: gender geschlecht sexe sexo sesso geslacht
    personal: sex pronoun salutation anrede civilite genero title_of_courtesy honorific
  - id: marital-status
    category: demographic
    fides: user.demographic.marital_status
    holds: text enum number boolean
    coded: true
    likely: marital marital_status civil_status familienstand estado_civil
    personal: married
  - id: demographic
    category: demographic
    fides: user.demographic.profile
    holds: text enum number time
    coded: true
    likely: nationality citizenship birth_place place_of_birth birth_city birth_country country_of_birth geburtsort lieu_naissance lieu_de_naissance lugar_nacimiento staatsangehoerigkeit staatsangehorigkeit nationalite nacionalidad
    personal: education date_of_death death_date number_of_children
  - id: photo
    category: photo
    fides: user.content.self_image
    holds: bytes text
    likely: selfie head_shot profile_picture profile_photo profile_image
    personal: photo picture avatar portrait foto
  - id: location
    category: location
    fides: user.location.precise
    holds: number text place
    personal: latitude longitude lat lng lon gps geo_location coordinate geo_hash
  - id: ip-address
    category: ip-address
    fides: user.device.ip_address
    holds: text network number bytes
    sure: client_ip remote_ip remote_addr remote_address user_ip login_ip sign_in_ip client_addr
    likely: ip ip_address ip_addr ipv ip_adresse adresse_ip direccion_ip
  - id: device
    category: device
    fides: user.device.device_id
    holds: text hardware uuid number
    sure: imei imsi idfa advertising_id
    likely: user_agent mac_address mac_addr device_fingerprint device_token push_token cookie_id
    personal: device_id cookie browser comment_agent
  - id: job
    category: employment
    fides: user.job_title
    holds: text enum
    coded: true
    personal: job job_title occupation profession beruf
  - id: employment
    category: employment
    fides: user.workplace
    holds: text time number
    personal: hire_date hired date_of_hire date_hired termination_date employer performance_rating
    tables: employment job_history performance_review appraisal timesheet leave_request absence
  - id: password
    category: credential
    fides: user.authorization.password user.credentials.password
    holds: text bytes
    sure: password passwd pass_phrase pass_hash pw_hash user_pass passwort kennwort mot_de_passe contrasena senha wachtwoord haslo
    likely: pwd mdp
    personal: pass pw salt
  - id: secret
    category: credential
    fides: user.authorization.credentials user.credentials
    holds: text bytes uuid
    sure: api_key secret_key private_key access_token refresh_token auth_token api_token reset_token reset_password_token password_reset_token confirmation_token remember_token session_token session_key session_data activation_key client_secret otp_secret totp_secret mfa_secret security_answer recovery_code backup_code
    personal: token secret otp totp pin pass_code remember_digest
    tables: token api_key credential
  - id: payment-card
    category: payment-card
    fides: user.financial.credit_card user.financial.account_number
    holds: text number bytes time
    sure: credit_card debit_card card_number cc_number cc_num cc_no ccn cvv cvc card_expiry card_expiration card_exp cc_exp card_last kreditkarte kreditkarten_nummer carte_bancaire tarjeta_credito cartao_credito
    likely: card_num card_no karten_nummer numero_carte numero_tarjeta numero_cartao card_token
    personal: pan card cc tarjeta exp_month exp_year last_four
    tables: credit_card payment_card payment_method
  - id: bank-account
    category: bank-account
    fides: user.financial.bank_account user.financial.account_number
    holds: text number bytes
    sure: iban bank_account bank_acct bban konto_nummer bankverbindung cuenta_bancaria compte_bancaire conta_bancaria rekening_nummer
    likely: routing_number sort_code
    personal: account_number account_no acct_no acct_num bic swift rib blz
    tables: bank_account bank_detail
  - id: income
    category: income
    fides: user.financial
    holds: number text bytes
    sure: credit_score
    likely: salary gehalt salaire salario sueldo stipendio salaris
    personal: wage income sal bonus commission compensation pay_rate hourly_rate net_pay gross_pay base_pay net_worth credit_limit balance lohn einkommen
    tables: salary payroll pay_slip pay_history compensation
  - id: passport
    category: government-id
    fides: user.government_id.passport_number
    holds: text number bytes
    sure: passport reisepass pass_nummer passeport pasaporte passaporte passaporto paspoort
  - id: driving-licence
    category: government-id
    fides: user.government_id.drivers_license_number
    holds: text number bytes
    sure: driver_license driver_licence drivers_license drivers_licence driving_license driving_licence fuehrerschein fuhrerschein permis_de_conduire
    personal: license_number licence_number license_no dl_number
  - id: vehicle
    category: government-id
    fides: user.government_id.vehicle_registration
    holds: text
    likely: license_plate licence_plate number_plate plate_number
    personal: vin kennzeichen
  - id: national-id
    category: government-id
    fides: user.government_id.national_identification_number
    holds: text number bytes
    sure: ssn social_security soc_sec national_id national_identifier national_identity national_identification national_insurance social_insurance nino ni_number government_id gov_id aadhaar aadhar pesel bsn cpf curp dni codice_fiscale person_nummer sozialversicherungsnummer sv_nummer steuer_id personalausweis securite_sociale numero_secu seguridad_social
    likely: tax_id tax_identification tax_number taxpayer_id id_card identity_card identity_number steuer_nummer nif
    personal: tin sin nin nie nir rut id_number personal_number cedula
  - id: health-record
    category: health
    fides: user.health_and_medical.record_id
    holds: text number uuid
    sure: mrn medical_record nhs_number nhs_no
  - id: health-insurance
    category: health
    fides: user.health_and_medical.insurance_beneficiary_id
    holds: text number
    likely: health_insurance medicare medicaid versicherten_nummer krankenkasse
    personal: insurance insurance_policy
  - id: health
    category: health
    fides: user.health_and_medical
    holds: text enum number boolean document
    coded: true
    sure: medical_history medical_condition medical_note clinical_note health_condition chief_complaint hiv
    likely: diagnosis diagnose diagnostico blood_type blood_group blood_pressure allergy disability blutgruppe groupe_sanguin
    personal: medical health medication drug prescription dosage dose symptom treatment therapy icd disease illness sick allergie vaccine vaccination immunization pregnant pregnancy smoker smoking bmi heart_rate pulse systolic diastolic glucose cholesterol lab_result psychiatric
    tables: diagnosis diagnose medical clinical health medication prescription allergy lab vital immunization vaccination treatment surgery encounter sick
  - id: genetic
    category: biometric
    fides: user.health_and_medical.genetic user.genetic
    holds: text bytes document
    personal: dna genome genotype genetic
  - id: biometric
    category: biometric
    fides: user.biometric
    holds: text bytes document other number
    likely: biometric finger_print_template face_template face_embedding face_encoding retina_scan iris_scan voice_print
    personal: finger_print
  - id: ethnicity
    category: ethnicity
    fides: user.demographic.race_ethnicity user.race
    holds: text enum number boolean
    coded: true
    likely: ethnicity ethnic ethnic_group racial etnia
    personal: race caste raza
  - id: religion
    category: belief
    fides: user.demographic.religious_belief user.religious_belief
    holds: text enum number boolean
    coded: true
    likely: religion religious konfession religiao
    personal: faith
  - id: politics
    category: belief
    fides: user.demographic.political_opinion user.political_opinion
    holds: text enum number boolean
    coded: true
    likely: political party_affiliation trade_union union_member union_membership
  - id: sexuality
    category: sexuality
    fides: user.demographic.sexual_orientation user.sexual_orientation
    holds: text enum number
    coded: true
    likely: sexual sexual_orientation sexuality
  - id: criminal-record
    category: criminal-record
    fides: user.criminal_history
    holds: text enum number boolean document
    likely: criminal conviction background_check vorstrafe
    personal: offence offense felony arrest
    tables: criminal conviction offence offense arrest background_check
  - id: consent
    category: profile
    fides: user.privacy_preferences
    holds: boolean time text enum
    personal: consent opt_in opt_out
  - id: free-text
    category: free-text
    fides: user.content
    holds: text document
    personal: note comment remark message body content bio biography about feedback memo meta_value notiz bemerkung commentaire observacion comentario
  - id: changed-row # as an audit trail of many tables keeps it
    category: free-text
    fides: user.content
    holds: text document
    sure: object_change audited_change
    likely: old_data new_data old_row new_row row_data old_record new_record changed_field
  # These are mostly proposed for a column's place in the schema.
  - {id: identifier, category: identifier, fides: user.unique_id}
  - {id: profile, category: profile, fides: user.account, tables: profile preference setting meta}
  - id: purchases
    category: purchases
    fides: user.behavior.purchase_history
    tables: order purchase payment invoice rental sale cart basket transaction booking reservation subscription refund bill billing receipt bestellung rechnung commande facture pedido factura ordine
  - {id: activity, category: activity, fides: user.behavior}

# Whom a table can be about. Where a row names several people, it is taken to be about one of the first list.
served: >-
  customer cust client user usr person people member patient student pupil subscriber contact guest visitor lead prospect
  applicant candidate donor volunteer passenger traveler traveller resident citizen voter buyer shopper borrower
  policy_holder beneficiary dependent dependant guardian spouse mother father child children kid attendee participant
  respondent player athlete individual patron learner rider alumni recipient payer payee insured claimant inmate
  kunde kunden benutzer nutzer personen mitglied mitglieder patienten kontakt utilisateur personne membre eleve etudiant adherent
  cliente usuario persona paciente alumno estudiante socio pessoa aluno utente paziente pazienti clienti utenti klant klanten gebruiker klient
serving: >-
  employee emp staff personnel worker contractor doctor physician nurse clinician practitioner surgeon therapist dentist
  teacher instructor professor tutor coach driver courier pilot actor author director manager supervisor admin administrator
  rep representative salesperson salesman seller clerk cashier technician officer owner sender reviewer editor
  mitarbeiter arzt employe medecin empleado medico funcionario dipendente dipendenti medewerker pracownik
# A key named so says who handled a row, and not whom it is about.
handlers: by manager supervisor approver reviewer editor creator modifier updater assignee assigned rep head lead director owner
organisations: >-
  company organization organisation org supplier vendor shipper carrier manufacturer publisher partner agency bank school
  university hospital clinic pharmacy business firm insurer firma lieferant entreprise fournisseur empresa proveedor fornecedor
# Beside these, a client is no person.
programs: oauth oidc api http
things: >-
  product prod item article sku film movie show episode book album track song artist genre category cat subcategory tag label brand model
  language country city state province region territory district currency timezone location place store shop branch office
  warehouse building room ward bed department dept division team group role permission job position course class subject
  type kind status code lookup unit color colour size inventory stock catalog price plan tier tax rate coupon discount promotion
  campaign template theme page menu file folder table column field schema migration version config configuration option setting parameter
  feature flag app application module plugin package repository repo project site domain host server network service queue
  task term taxonomy link media asset drug medication procedure venue airport aircraft station route hotel restaurant
  game recipe ingredient part material machine sensor pet animal species breed planet holiday playlist channel forum topic
  produkt artikel kategorie land stadt abteilung produit categorie pays ville producto categoria pais ciudad produto prodotto pelicula
# Tables of what people did or wrote.
events: >-
  log event audit history session visit login click view message comment post review rating vote note ticket notification
  appointment admission enrollment enrolment attendance shipment delivery request submission response attempt
# Beside another table's name, these make a table its history or its audit trail.
copies: history hist historical audit aud log version revision snapshot change deleted
names: name nm nom nombre nome naam nazwa
keys: id uuid guid key fk pk no nr num number nummer numero code ref sk
# After a concept's word, these make it a fact about the data, and not the data: email_verified_at.
about: >-
  count cnt total sum avg min max length len size width height type kind format status state flag verified confirmed validated valid enabled
  disabled required allowed visible sent changed updated modified created expire expires expired at on time timestamp template subject body
  policy rule setting preference pref provider server host port domain frequency method mode attempt limit pattern regex mask prefix
  label algorithm strength brand model version notification opt campaign queue list category class rate fee price cost app
  usage level grade band scheme currency id uuid fk key
# Before it, these do, unless the column holds text.
asking: is has have can allow use show hide send need require enable notify num min max avg total count
# Beside the word address, these make it another kind of address.
not_postal: web url memory wallet contract server host network bus base hardware bitcoin listen bind
# These say nothing of what a table or a column is.
fillers: >-
  tbl tb tab t dim fact stg raw src data info information detail master record entry base main old new tmp temp bak backup copy archive
  str txt vch fld col the of a an de del du der s value text
# More words, to tell where those that are written together part, and where they do not.
others: >-
  home work primary secondary alternate alt billing shipping ship bill delivery private personal current previous last first hash hashed
  encrypted digest date day year month line account credit card start end title description amount quantity path url thumbnail
  headphone voicemail
