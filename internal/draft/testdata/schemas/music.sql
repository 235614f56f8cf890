CREATE TABLE "Artist" ("ArtistId" int PRIMARY KEY /*none*/, "Name" text /*none*/);
CREATE TABLE "Album" ("AlbumId" int PRIMARY KEY /*none*/, "Title" text /*none*/, "ArtistId" int REFERENCES "Artist" /*none*/);
CREATE TABLE "MediaType" ("MediaTypeId" int PRIMARY KEY /*none*/, "Name" text /*none*/);
CREATE TABLE "Track" ("TrackId" int PRIMARY KEY /*none*/, "Name" text /*none*/, "Milliseconds" int /*none*/, "UnitPrice" numeric /*none*/);
CREATE TABLE "Employee" ("EmployeeId" int PRIMARY KEY /*identifier*/, "LastName" text /*name*/, "BirthDate" timestamp /*birth-date*/, "State" text /*postal-address*/, "PostalCode" text /*postal-address*/, "EMail" text /*email*/);
CREATE TABLE "Customer" ("CustomerId" int PRIMARY KEY /*identifier*/, "FirstName" text /*name*/, "Company" text, "Phone" text /*phone*/, "Email" text /*email*/, "SupportRepId" int REFERENCES "Employee" /*identifier*/);
CREATE TABLE "Invoice" ("InvoiceId" int PRIMARY KEY /*purchases*/, "CustomerId" int REFERENCES "Customer" /*identifier*/, "BillingAddress" text /*postal-address*/, "BillingState" text /*postal-address*/, "BillingCountry" text /*postal-address*/, "Total" numeric /*purchases*/);
CREATE TABLE "InvoiceLine" ("InvoiceLineId" int PRIMARY KEY /*purchases*/, "InvoiceId" int REFERENCES "Invoice" /*purchases*/, "Quantity" int /*purchases*/);
CREATE TABLE "PlaylistTrack" ("PlaylistId" int /*none*/, "TrackId" int REFERENCES "Track" /*none*/);
