use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::{assert_error, secret_client};
use crate::support::{
    ClientKey, JWT_BEARER, Reply, TokenService, eventually, http, send, unix_now,
};

const ALICE: (&str, &str) = ("claims", r#"{"sub":"alice"}"#);

fn login() -> Value {
    json!({
        "id": "login",
        "auth": {"secret": {"name": "login-client"}},
        "audiences": ["web", "app"],
        "tokenLifetime": "10m",
        "tokenType": "at+jwt",
        "sign": {"claims": ["email", "roles"]},
    })
}

fn service() -> TokenService {
    let service = TokenService::start(&json!([login(), secret_client("billing")]));
    for client in ["login", "billing"] {
        let secret = service.secret(&format!("{client}-client"));
        service.wait_for_grant(|| service.request(&[]).basic_auth(client, Some(&secret)));
    }
    service
}

fn request(service: &TokenService, form: &[(&str, &str)]) -> RequestBuilder {
    service.https.post(format!("{}/sign", service.url)).form(form)
}

fn ask(service: &TokenService, client: &str, form: &[(&str, &str)]) -> Reply {
    let secret = service.secret(&format!("{client}-client"));
    send(request(service, form).basic_auth(client, Some(secret))).unwrap()
}

#[track_caller]
fn claims(service: &TokenService, reply: &Reply) -> Value {
    assert_eq!(reply.status, 200, "{}", reply.body);
    service.verified(reply.json()["token"].as_str().unwrap())
}

#[test]
fn a_login_service_gets_its_claims_signed_and_only_their_names_are_logged() {
    let service = service();
    let sent = r#"{"sub":"user-7391","aud":"web","email":"zoë@mail.test","roles":["auditor"]}"#;
    let before = unix_now();

    let reply = ask(&service, "login", &[("claims", sent)]);

    let (body, claims) = (reply.json(), claims(&service, &reply));
    let header = jsonwebtoken::decode_header(body["token"].as_str().unwrap()).unwrap();
    assert_eq!(body, json!({"token": body["token"], "kid": header.kid, "expires_in": 600}));
    assert_eq!(header.typ.as_deref(), Some("at+jwt"));
    assert_eq!(reply.header("cache-control"), Some("no-store"));
    let issued = claims["exp"].as_u64().unwrap() - 600;
    assert!((before..=unix_now()).contains(&issued));
    let expected = json!({
        "sub": "user-7391", "aud": ["web"], "email": "zoë@mail.test", "roles": ["auditor"],
        "iss": service.url, "client_id": "login", "jti": claims["jti"],
        "iat": issued - 5, "exp": issued + 600,
    });
    assert_eq!(claims, expected);

    ask(&service, "login", &[("claims", r#"{"sub":"user-7391","auditor":"mail.test"}"#)]);
    service.assert_logged("ClaimNotGranted", "member 2");
    let records = service.server.log_records();
    let line = records.iter().find(|record| record["message"] == "signed a token").unwrap();
    assert_eq!([&line["client"], &line["claims"]], ["login", "sub aud email roles"]);
    assert_eq!([&line["jti"], &line["kid"]], [&claims["jti"], &body["kid"]]);
    let log = json!(records).to_string();
    for value in ["user-7391", "mail.test", "auditor", body["token"].as_str().unwrap()] {
        assert!(!log.contains(value), "{value}");
    }
    let signed = [("endpoint", "sign"), ("code", "200")];
    assert_eq!(service.server.metric("keywheel_http_requests_total", &signed), Some(1.0));
    let status = &service.sandbox.keys.get("TokenIssuer", "payments").unwrap()["status"];
    assert_eq!(status["signEndpoint"], format!("{}/sign", service.url));
}

#[test]
fn expires_in_shortens_a_token_and_never_takes_it_past_the_client_or_the_key() {
    let service = service();
    let lifetime = |asked: &str| {
        let reply = ask(&service, "login", &[ALICE, ("expires_in", asked)]);
        let (claims, told) =
            (claims(&service, &reply), reply.json()["expires_in"].as_u64().unwrap());
        assert_eq!(claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap(), told + 5);
        told
    };
    assert_eq!(["90", "601", &"9".repeat(40)].map(lifetime), [90, 600, 600]);
    assert_error(&ask(&service, "login", &[ALICE, ("expires_in", "0")]), 400, "invalid_request");

    let lower = json!({"spec": {"rotation": {"maxTokenLifetime": "2m"}}});
    service.sandbox.keys.patch("SigningKey", "payments", lower);
    eventually("the key's cap", || lifetime("600") == 120);
}

#[test]
fn a_client_that_is_added_later_takes_its_id_out_of_reach() {
    let service = service();
    assert_eq!(claims(&service, &ask(&service, "login", &[ALICE]))["client_id"], "login");

    service.issuer("payments", &json!([login(), secret_client("alice")]));

    let secret = service.secret("alice-client");
    service.wait_for_grant(|| service.request(&[]).basic_auth("alice", Some(&secret)));
    assert_error(&ask(&service, "login", &[ALICE]), 400, "invalid_request");
    service.assert_logged("SubjectNotGranted", "another client's id");
}

#[test]
fn a_bad_request_is_refused_as_at_the_token_endpoint_and_claims_are_read_last() {
    let service = service();
    let large = json!({"sub": "alice", "email": "a".repeat(4096)}).to_string();
    for (form, status, error, words) in [
        (&[][..], 400, "invalid_request", "claims is missing"),
        (&[ALICE, ALICE], 400, "invalid_request", "more than once"),
        (&[ALICE, ("audience", "web")], 400, "invalid_request", "put aud or scope in claims"),
        (&[ALICE, ("scope", "read")], 400, "invalid_request", "put aud or scope in claims"),
        (&[("claims", r#"{"sub":"a","sub":"b"}"#)], 400, "invalid_request", "twice"),
        (&[("claims", r#"{"sub":"a","aud":"bank"}"#)], 400, "invalid_target", "audiences"),
        (&[("claims", &large)], 413, "invalid_request", "at most 4096"),
    ] {
        let reply = ask(&service, "login", form);
        assert_error(&reply, status, error);
        assert!(reply.body.contains(words), "{}", reply.body);
    }
    assert_error(&ask(&service, "billing", &[ALICE]), 400, "unauthorized_client");
    let stranger = request(&service, &[("claims", &large)]).basic_auth("login", Some("wrong"));
    service.assert_unauthenticated(&send(stranger).unwrap(), "WrongSecret", "login-client");

    let with_sub = |encoded: &str| {
        let request = request(&service, &[]).body(format!(r#"claims={{"sub":"{encoded}"}}"#));
        send(request.basic_auth("login", Some(service.secret("login-client")))).unwrap()
    };
    assert_error(&with_sub("zo%EB"), 400, "invalid_request");
    assert_eq!(claims(&service, &with_sub("zo%EF%BF%BD"))["sub"], "zo\u{fffd}");

    let url = format!("{}/sign", service.url);
    assert_error(&send(service.https.get(url)).unwrap(), 405, "invalid_request");
    let plain = format!(
        "http://{}/{}/payments/sign",
        service.server.address("http"),
        service.sandbox.keys.name
    );
    assert_error(&send(http().post(plain).form(&[ALICE])).unwrap(), 400, "invalid_request");
    service.assert_logged("PlainHttp", "HTTPS only");
}

#[test]
fn an_assertion_is_spent_for_both_routes_and_one_for_sign_gets_no_grant() {
    let key = ClientKey::generate();
    let service = TokenService::start(&json!([
        {"id": "login", "auth": {"privateKeyJwt": {"jwks": key.jwks()}}, "sign": {}},
        {"id": "pod", "auth": {"serviceAccount": {"name": "default"}}, "sign": {}},
    ]));
    let to = |path| key.assertion("login", &format!("{}{path}", service.url), &json!({}));
    let grant = |assertion: &str| service.request(&[JWT_BEARER, ("client_assertion", assertion)]);
    let sign = |assertion: &str| {
        send(request(&service, &[ALICE, JWT_BEARER, ("client_assertion", assertion)])).unwrap()
    };
    service.wait_for_grant(|| grant(&to("")));

    for path in ["", "/token", "/sign"] {
        assert_eq!(claims(&service, &sign(&to(path)))["client_id"], "login");
    }
    service.assert_unauthenticated(&send(grant(&to("/sign"))).unwrap(), "BadAssertion", "audience");
    let once = to("");
    service.claims(&send(grant(&once)).unwrap());
    service.assert_unauthenticated(&sign(&once), "Replayed", "jti");
    let account = service.sandbox.keys.account_token("default", &[&service.url]);
    assert_eq!(claims(&service, &sign(&account))["client_id"], "pod");
}

#[test]
fn an_issuer_that_is_called_sign_has_both_routes() {
    let mut service = service();
    service.url = service.issuer("sign", &json!([login()]));

    let secret = service.secret("login-client");
    service.wait_for_grant(|| service.request(&[]).basic_auth("login", Some(&secret)));
    assert_eq!(claims(&service, &ask(&service, "login", &[ALICE]))["iss"], service.url);
}
