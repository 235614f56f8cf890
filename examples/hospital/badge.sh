#!/bin/sh
# Stands in for the hospital's identity provider: prints a nurse's token that lasts an hour.
# Usage: sh badge.sh NAME
set -eu
case ${1-} in '' | *[!a-z_]*) echo "usage: sh badge.sh NAME, in lower-case letters" >&2 && exit 2 ;; esac

secret=only-for-the-example-and-known-to-all
encode() { openssl base64 -A | tr '+/' '-_' | tr -d =; }

header=$(printf '{"alg":"HS256"}' | encode)
claims=$(printf '{"iss":"https://login.hospital.example","aud":"pgepal","sub":"%s","exp":%d,"roles":["nurse"]}' "$1" $(($(date +%s) + 3600)) | encode)
echo "$header.$claims.$(printf %s "$header.$claims" | openssl dgst -sha256 -hmac "$secret" -binary | encode)"
