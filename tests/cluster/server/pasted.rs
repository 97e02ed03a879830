//! Clients' credentials as people type them into YAML, and as their programs send them.

use std::process::Command;

use rcgen::{DnType, SanType};
use serde_json::json;

use super::{apply_mirror, secret_client};
use crate::support::{
    Certified, ClientKey, JWT_BEARER, LocalKey, Run, TokenService, assert_says, condition, send,
    token_request, unix_now,
};

#[test]
fn a_clients_key_may_be_inline_yaml_or_pem_and_a_skipped_one_says_why() {
    let (service, key) = (TokenService::start(&json!([])), ClientKey::generate());
    let (jwk, skipped) = (&key.jwks()["keys"][0], LocalKey::named("enc"));
    let encrypting = skipped.jwks().replace(r#""kid""#, r#""use":"enc","kid""#);
    let manifest = format!(
        "
apiVersion: keywheel.dev/v1
kind: TokenIssuer
metadata: {{name: payments}}
spec:
  signingKeyRef: {{name: payments}}
  clients:
    - id: inline
      auth: {{privateKeyJwt: {{jwks: {{keys: [{{kty: EC, crv: P-256, x: {}, y: {}}}, {}]}}}}}}
    - id: pem
      auth:
        privateKeyJwt:
          jwks: |
            {}",
        jwk["x"],
        jwk["y"],
        &encrypting[r#"{"keys":["#.len()..encrypting.len() - 2],
        key.public_pem().replace('\n', "\n            "),
    );
    let keys = &service.sandbox.keys;
    keys.kubectl(&["apply", "--server-side", "--force-conflicts", "-f-"]).feed(manifest).ok();
    assert_says(&keys.get("TokenIssuer", "payments").unwrap()["spec"].to_string(), &[r#""true":"#]);

    let request = |assertion: &str| service.request(&[JWT_BEARER, ("client_assertion", assertion)]);
    for id in ["inline", "pem"] {
        let claims =
            service.wait_for_grant(|| request(&key.assertion(id, &service.url, &json!({}))));
        assert_eq!(claims["sub"], id);
    }
    let claims = json!({"iss": "inline", "sub": "inline", "aud": service.url, "jti": "1", "exp": unix_now() + 99});
    let reply = send(request(&skipped.token(claims))).unwrap();
    service.assert_unauthenticated(&reply, "BadAssertion", "is not used: the JWK's `use`");
}

#[test]
fn an_id_may_have_colons_and_a_secret_a_line_end() {
    let named = |id, secret| json!({"id": id, "auth": secret_client(secret)["auth"]});
    let service =
        TokenService::start(&json!([named("urn:shop", "a"), named("urn:shop:billing", "b")]));
    for (id, name) in [("urn:shop", "a-client"), ("urn:shop:billing", "b-client")] {
        let secret = format!("\u{feff}{}\r\n", service.secret(name));
        let claims = service.wait_for_grant(|| service.request(&[]).basic_auth(id, Some(&secret)));
        assert_eq!(claims["sub"], id);
    }
}

#[test]
fn a_secret_may_start_so_that_the_header_seems_to_name_another_client() {
    let named = |id, secret| json!({"id": id, "auth": secret_client(secret)["auth"]});
    let service = TokenService::start(&json!([named("shop", "a"), named("shop:eu", "b")]));
    let secret = format!("eu:{}", service.secret("a-client"));
    let change = json!({"stringData": {"client-secret": secret}});
    service.sandbox.keys.patch("secret", "a-client", change);

    let claims = service.wait_for_grant(|| service.request(&[]).basic_auth("shop", Some(&secret)));

    assert_eq!(claims["sub"], "shop");
    let greedy = service.request(&[("scope", "all")]).basic_auth("shop", Some(&secret));
    assert_eq!(send(greedy).unwrap().json()["error"], "invalid_scope");
}

#[test]
fn a_name_may_be_pasted_with_its_label_and_its_line_end() {
    let (ca, partner) = (Certified::root("CA"), LocalKey::named("partner"));
    let certificate = ca.issue("gw", |params| {
        params.distinguished_name.push(DnType::CustomDnType(vec![2, 5, 4, 97]), "PSDGB-1");
        params.subject_alt_names = vec![SanType::DnsName("gw.test".try_into().unwrap())];
    });
    let printed = |options: &[&str]| {
        Command::new("openssl")
            .args(["x509", "-noout", "-subject"])
            .args(options)
            .feed(&certificate.certificate)
            .ok()
    };
    let client = |id, field: &str, name: &str| json!({"id": id, "auth": {"tls": {"ca": ca.certificate, field: name}}});
    let service = TokenService::start(&json!([
        client("default", "subject", &printed(&[])),
        client("rfc", "subject", &printed(&["-nameopt", "RFC2253"])),
        client("dns", "dnsName", "DNS:gw.test\n"),
        client("reversed", "subject", "CN=gw, organizationIdentifier=PSDGB-1"),
        {"id": "job", "auth": {"federated": {"mirror": "ci", "subject": "job\n"}}},
    ]));
    let https = certificate.https(&service.ca_crt);
    let request = |id| token_request(&https, &service.url, &[("client_id", id)]);
    for id in ["default", "rfc", "dns"] {
        assert_eq!(service.wait_for_grant(|| request(id))["sub"], id);
    }
    service.assert_unauthenticated(
        &send(request("reversed")).unwrap(),
        "BadCertificate",
        "wrong order",
    );

    apply_mirror(&service.sandbox.keys, "ci", Some("https://ci.test"), &partner.jwks());
    let token = partner.token(json!({"iss": "https://ci.test", "sub": "job", "aud": service.url}));
    service.wait_for_grant(|| service.request(&[JWT_BEARER, ("client_assertion", &token)]));
}

#[test]
fn a_client_whose_ca_could_vouch_for_nobody_is_named_in_the_status() {
    let make = "req -x509 -newkey rsa-pss -noenc -keyout /dev/null -subj /CN=CA";
    let pss = Command::new("openssl").args(make.split(' ')).run().ok();
    let client =
        |id, ca: &str| json!({"id": id, "auth": {"tls": {"ca": ca, "dnsName": "gw.test"}}});
    let bundle = pss.clone() + &Certified::root("CA").certificate;
    let service = TokenService::start(&json!([client("alone", &pss), client("bundle", &bundle)]));

    let issuer = service.sandbox.keys.wait_ready("TokenIssuer", "payments");
    let message = condition(&issuer, "Reconciling")["message"].as_str().unwrap();
    assert_says(message, &["client alone", "auth.tls.ca", "RSA-PSS"]);
    assert!(!message.contains("client bundle"), "{message}");
}
