//! The schemas of values that several resources have.

use schemars::{Schema, SchemaGenerator, json_schema};

pub fn any_json(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

pub fn http_url(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "string",
        "maxLength": 2048,
        "x-kubernetes-validations": [{
            "rule": "self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$') && self.matches('^[!-~]+$')",
            "message": "must be an http or https URL in ASCII, with no user and no fragment, such as https://keys.example.com/jwks.json",
        }],
    })
}

pub fn http_urls(generator: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "array",
        "maxItems": 32,
        "items": http_url(generator),
        "x-kubernetes-list-type": "set",
    })
}

pub fn certificates(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "string",
        "maxLength": 65_536,
        "x-kubernetes-validations": [
            {
                "rule": "self.contains('BEGIN CERTIFICATE')",
                "message": "must be the CA's certificate as PEM text, from -----BEGIN CERTIFICATE-----",
            },
            {
                "rule": "!self.contains('PRIVATE KEY')",
                "message": "holds a private key: give the CA's certificate alone",
            },
        ],
    })
}
