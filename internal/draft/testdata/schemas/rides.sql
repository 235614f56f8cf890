CREATE TABLE "Rider" (id text PRIMARY KEY /*identifier*/, name text /*name*/, "phoneE164" text /*phone*/, "emailVerifiedAt" timestamp, "hashedPassword" text /*credential*/, "avatarUrl" text /*photo*/, "stripeCustomerId" text /*identifier*/, "twoFactorSecret" text /*credential*/);
CREATE TABLE "Driver" (id text PRIMARY KEY /*identifier*/, "displayName" text /*name*/, "licenseNo" text /*government-id*/, "backgroundCheckResult" text /*criminal-record*/, rating numeric);
CREATE TABLE "Vehicle" (id text PRIMARY KEY, "driverId" text REFERENCES "Driver" /*identifier*/, "licensePlate" text /*government-id*/, make text);
CREATE TABLE "Trip" (id text PRIMARY KEY, "riderId" text REFERENCES "Rider" /*identifier*/, "driverId" text REFERENCES "Driver" /*identifier*/, "pickupLat" float /*location*/, "pickupLng" float /*location*/, "dropoffAddress" text /*postal-address*/, "fareCents" int, state text);
CREATE TABLE "Zone" (id text PRIMARY KEY /*none*/, name text /*none*/, lat float /*none*/, lng float /*none*/);
CREATE TABLE "PromoCode" (id text PRIMARY KEY /*none*/, name text /*none*/, "percentOff" int /*none*/);
CREATE TABLE "Event" (id text PRIMARY KEY /*none*/, name text /*none*/, description text /*none*/, address text /*none*/);
CREATE TABLE "_prisma_migrations" (id text PRIMARY KEY /*none*/, migration_name text /*none*/, logs text /*none*/);
CREATE TABLE "Webhook" (id text PRIMARY KEY /*none*/, name text /*none*/, url text /*none*/);
