//! Each client has a user's claims signed by the real server, and holds no key.

use serde_json::json;

use super::fleet;
use super::mount::{Files, Mount};
use crate::site::{NAME, Site};
use crate::support::{assert_says, eventually};
use crate::verifier::part;

#[test]
fn each_client_has_claims_signed_that_every_verifier_accepts_and_says_why_when_it_cannot() {
    let mut site = Site::new(&json!({"algorithm": "ES256"}));
    let (keys, auth) = (&site.sandbox.keys, json!({"serviceAccount": {"name": "default"}}));
    let clients = json!([
        {"id": "login", "auth": auth, "audiences": ["shop", "wallet"], "sign": {"claims": ["roles"]}},
        {"id": "reports", "auth": auth},
    ]);
    keys.patch("TokenIssuer", NAME, json!({"spec": {"clients": clients}}));
    keys.wait_for("configmap", &site.sandbox.key_set(NAME), |set| {
        set["data"]["ca.crt"].is_string()
    });
    let identity = Files::default().with("token", keys.account_token("default", &[&site.url]));
    let [identity, key_set] = [&identity, &Files::of_key_set(&site)].map(Mount::new);
    let mut logins = fleet::logins(&site.url, identity.path("token"), key_set.path("ca.crt"));
    let mut verifiers = fleet::verifiers(&site.url, key_set.path("jwks.json"));

    // Both JSON and a form have something to escape in it.
    let user = r#"a+b&c="100%"\"#;
    for login in &mut logins {
        let token = eventually(&format!("a token from {}", login.language), || login.ask(user));
        for verifier in &mut verifiers {
            assert_eq!(verifier.must(&token), user, "from {}", login.language);
        }
        let claims = part(&token, 1);
        let lifetime = claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap();
        let found = json!([claims["client_id"], claims["aud"], claims["roles"], lifetime]);
        assert_eq!(found, json!(["login", ["wallet"], ["buyer"], 305]), "{}", login.language);
        assert_ne!(login.must(user), token, "{} caches", login.language);
        let refusal = login.ask("reports").expect_err(login.language);
        assert_says(&refusal, &[&site.url, "400", "another client's id"]);
    }

    site.server.kill();
    for login in &mut logins {
        assert_says(&login.ask(user).expect_err(login.language), &["cannot have", &site.url]);
    }
}
