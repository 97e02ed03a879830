//! One document that is both OpenID Connect discovery and RFC 8414 metadata.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::api::token_issuer_client::RESERVED_CLAIMS;
use crate::issuers::{Credential, Endpoint, Issuer};
use crate::keys::Algorithm;

const BY_ASSERTION: &str = "private_key_jwt";
/// Anyone may ask for the document, so it must stay cheap to send. `scopes_supported` is optional.
const MOST_SCOPE_BYTES: usize = 32 * 1024;

pub fn render(issuer: &Issuer, algorithms: &[Algorithm]) -> String {
    let (url, clients) = (&issuer.reservation.url, || issuer.clients.values());
    let methods: BTreeSet<_> = clients().flat_map(|client| methods(&client.credential)).collect();
    let mut scopes: BTreeSet<_> = clients().flat_map(|client| client.scopes.iter()).collect();
    if scopes.iter().map(|scope| scope.len() + r#""","#.len()).sum::<usize>() > MOST_SCOPE_BYTES {
        scopes.clear();
    }
    let assertion_algorithms =
        if methods.contains(&BY_ASSERTION) { &Algorithm::ALL[..] } else { &[] };
    let mut document = json!({
        "issuer": url.as_str(),
        "jwks_uri": url.endpoint(Endpoint::Jwks),
        "token_endpoint": url.endpoint(Endpoint::Token),
        "grant_types_supported": ["client_credentials"],
        "token_endpoint_auth_methods_supported": methods,
        "token_endpoint_auth_signing_alg_values_supported": assertion_algorithms,
        "scopes_supported": scopes,
        // AWS IAM asks for it. A client's own claims are nobody else's business.
        "claims_supported": RESERVED_CLAIMS.map(|(name, _)| name),
        // Nobody logs in here, but typed parsers insist on these four. Verifiers take the
        // algorithms that they will accept from the last.
        "authorization_endpoint": url.endpoint(Endpoint::Authorization),
        "response_types_supported": ["none"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": algorithms,
    });
    // RFC 8414, section 3.2, forbids an empty array.
    if let Value::Object(members) = &mut document {
        members.retain(|_, value| value.as_array().is_none_or(|items| !items.is_empty()));
    }
    document.to_string()
}

/// A ServiceAccount's or another issuer's token has no registered name of its own, and travels as any other assertion does.
fn methods(credential: &Credential) -> &'static [&'static str] {
    match credential {
        Credential::Secret(_) => &["client_secret_basic", "client_secret_post"],
        Credential::ServiceAccount(_) | Credential::Keys(_) | Credential::Federated(_) => {
            &[BY_ASSERTION]
        }
        Credential::Certificate(_) => &["tls_client_auth"],
        Credential::Unusable(_) => &[],
    }
}
