#!/usr/bin/env bash
# Prints a five-minute token for the registry of registry.yaml, to push to and pull from one repository.
# FOLDER holds the signer Secret's files, named as that manifest names them.
#
#   registry-token.sh FOLDER SUBJECT REPOSITORY
set -euo pipefail

folder=${1:?name the folder with tls.key and tls.crt}
subject=${2:?name the subject}
repository=${3:?name the repository}

# Both go into JSON as they are.
if [[ $subject$repository == *[^[:alnum:]._@/-]* ]]; then
  echo "error: a subject or a repository may have only letters, digits and ._@/-" >&2
  exit 1
fi

base64url() { openssl base64 -A | tr '+/' '-_' | tr -d =; }

certificate=$(openssl x509 -in "$folder/tls.crt" -outform DER | openssl base64 -A)
header=$(printf '{"alg":"RS256","typ":"JWT","x5c":["%s"]}' "$certificate" | base64url)
claims=$(base64url <<JSON
{"iss": "tokens.example.com", "aud": "registry.example.com", "sub": "$subject", "exp": $(($(date +%s) + 300)),
 "access": [{"type": "repository", "name": "$repository", "actions": ["pull", "push"]}]}
JSON
)
signature=$(printf %s "$header.$claims" | openssl dgst -sha256 -sign "$folder/tls.key" | base64url)
echo "$header.$claims.$signature"
