//! Vault's signatures, as another library sees them.

use serde_json::json;

use super::service::{Service, in_vault, key_in};
use crate::programs::python_on_http;
use crate::support::{BACKEND, CLIENT};
use crate::verifier::{Piped, Verifier, part, tampered};

/// Each with its `rsaBits`, and Vault's name for its type of key.
const KINDS: [(&str, u32, &str); 10] = [
    ("RS256", 2048, "rsa-2048"),
    ("RS384", 3072, "rsa-3072"),
    ("RS512", 2048, "rsa-2048"),
    ("PS256", 2048, "rsa-2048"),
    ("PS384", 2048, "rsa-2048"),
    ("PS512", 4096, "rsa-4096"),
    ("ES256", 2048, "ecdsa-p256"),
    ("ES384", 2048, "ecdsa-p384"),
    ("ES512", 2048, "ecdsa-p521"),
    ("EdDSA", 2048, "ed25519"),
];

#[test]
fn each_algorithm_signs_in_vault_and_verifies_in_pyjwt() {
    let Service { sandbox, vault, .. } = &Service::start(&in_vault());
    let issuers = KINDS.map(|(algorithm, bits, _)| {
        let key = json!({"backend": BACKEND, "algorithm": algorithm, "rsaBits": bits});
        sandbox.issuer(&algorithm.to_lowercase(), &key)
    });

    for ((algorithm, _, key_type), issuer) in KINDS.iter().zip(issuers) {
        let key = sandbox.keys.wait_ready("SigningKey", &issuer.name);
        let name = key_in(&key, "Active")["backendKey"].as_str().unwrap();
        assert_eq!(vault.get(&format!("transit/keys/{name}"))["data"]["type"], *key_type);

        let token = issuer.wait_for_token();
        let mut pyjwt = Piped::start(python_on_http("verify.py").arg(&issuer.url));
        assert_eq!(part(&token, 0)["alg"], *algorithm);
        assert_eq!(pyjwt.judge(&token), Ok(CLIENT.to_owned()), "{algorithm}");
        assert!(pyjwt.judge(&tampered(&token)).is_err(), "{algorithm}");
    }
}
