use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt as _;
use futures::future::join_all;
use serde_json::json;

use super::server::{DISCOVERY, Server};
use super::{eventually, skip};
use crate::keys::encoding::base64;
use crate::keys::testing::{Workshop, assert_refused};
use crate::verify::{Credentials, TokenClient};

fn offer(server: &Server, token: &str) {
    let reply = json!({"access_token": token, "token_type": "bearer", "expires_in": 10_000});
    server.answer("/token", 200, reply);
}

async fn setup(credentials: Credentials) -> (Server, TokenClient) {
    let server = Server::start().await;
    offer(&server, "first");
    let client = TokenClient::new(&server.url, "billing", credentials);
    (server, client)
}

#[tokio::test]
async fn callers_that_miss_together_make_one_request() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    let client = Arc::new(client);
    let ask = async |client: Arc<TokenClient>| client.token().await.unwrap();
    for token in join_all((0..50).map(|_| tokio::spawn(ask(client.clone())))).await {
        assert_eq!(token.unwrap(), "first");
    }
    assert_eq!(server.requests("/token").len(), 1);
}

#[tokio::test]
async fn callers_that_fail_together_make_one_request_too() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    server.answer("/token", 401, json!({"error": "invalid_client"}));
    let started = tokio::time::Instant::now();
    for outcome in join_all((0..50).map(|_| client.token())).await {
        assert_refused(outcome, r#"answered 401 Unauthorized, "invalid_client""#);
    }
    assert!(server.requests("/token").len() as u64 <= 1 + started.elapsed().as_secs());
}

#[tokio::test]
async fn a_token_is_kept_for_four_fifths_of_its_life() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    client.token().await.unwrap();
    offer(&server, "second");
    skip(7_500).await;
    assert_eq!(client.token().await.unwrap(), "first");
    assert_eq!(server.requests("/token").len(), 1);
    skip(500).await;
    assert_eq!(client.token().now_or_never().unwrap().unwrap(), "first");
    eventually(async || client.token().await.unwrap() == "second").await;
    assert_eq!(server.requests(DISCOVERY).len(), 1);
}

#[tokio::test]
async fn while_the_issuer_is_down_a_token_is_used_to_its_end_and_no_longer() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    client.token().await.unwrap();
    server.answer("/token", 503, "");
    skip(9_000).await;
    assert_eq!(client.token().await.unwrap(), "first");
    skip(999).await;
    client.token().await.unwrap_err();

    offer(&server, "second");
    skip(1).await;
    assert_eq!(client.token().await.unwrap(), "second");
}

#[tokio::test]
async fn a_caller_that_gives_up_does_not_cancel_the_request() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    assert!(client.token().now_or_never().is_none());
    eventually(async || !server.requests("/token").is_empty()).await;
    assert_eq!(client.token().await.unwrap(), "first");
    assert_eq!(server.requests("/token").len(), 1);
}

#[tokio::test]
async fn discarding_a_token_spares_its_successor() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    let first = client.token().await.unwrap();
    for next in ["second", "third"] {
        offer(&server, next);
        client.discard(&first);
        assert_eq!(client.token().await.unwrap(), "second");
    }
}

#[tokio::test]
async fn a_secret_is_form_encoded_for_basic_and_never_shown() {
    let (server, client) = setup(Credentials::secret("a+b: c")).await;
    let client = client.scope("read").scope("write").audience("wallet");
    client.token().await.unwrap();

    let (headers, body) = server.requests("/token").remove(0);
    assert_eq!(headers["authorization"], format!("Basic {}", base64("billing:a%2Bb%3A+c")));
    assert_eq!(body, "grant_type=client_credentials&scope=read+write&audience=wallet");
    let shown = format!("{client:?}");
    assert!(!shown.contains("a+b") && !shown.contains("first"), "{shown}");
}

#[tokio::test]
async fn a_service_account_token_is_read_anew_for_each_request() {
    let folder = Workshop::after("");
    let (server, client) = setup(Credentials::service_account(folder.path("token"))).await;
    for assertion in ["old", "new"] {
        folder.write("token", format!("{assertion}\n"));
        client.discard(&client.token().await.unwrap());
        let (_, body) = server.requests("/token").pop().unwrap();
        assert!(body.ends_with(&format!("jwt-bearer&client_assertion={assertion}")), "{body}");
    }
}

#[tokio::test]
async fn each_signature_is_one_request_whose_claims_get_the_audience_unless_they_have_one() {
    let server = Server::start().await;
    server.answer("/sign", 200, json!({"token": "signed", "kid": "k", "expires_in": 60}));
    let client = TokenClient::new(format!("{}/", server.url), "login", Credentials::secret("s"));
    let client = client.audience("web").scope("read");
    let long = serde_json::value::RawValue::from_string(format!(r#"{{"n":{}}}"#, u128::MAX));

    assert_eq!(client.sign(&long.unwrap(), Duration::from_millis(60_900)).await.unwrap(), "signed");
    client.sign(&json!({"aud": "a&b"}), Duration::from_secs(1)).await.unwrap();

    let forms = server.requests("/sign").into_iter().map(|(headers, body)| {
        assert_eq!(headers["authorization"], format!("Basic {}", base64("login:s")));
        json!(Vec::from_iter(form_urlencoded::parse(body.as_bytes())))
    });
    let first = format!(r#"{{"aud":"web","n":{}}}"#, u128::MAX);
    let expected = [(first.as_str(), "60"), (r#"{"aud":"a&b"}"#, "1")]
        .map(|(claims, seconds)| json!([["claims", claims], ["expires_in", seconds]]));
    assert_eq!(Vec::from_iter(forms), expected);
}

#[tokio::test]
async fn a_signature_that_fails_says_why() {
    let (server, client) = setup(Credentials::secret("s")).await;
    let (alice, minute) = (json!({"sub": "alice"}), Duration::from_secs(60));
    assert_refused(client.sign(&"alice", minute).await, "not a JSON object");
    assert_refused(client.sign(&alice, Duration::from_millis(999)).await, "a second or more");
    assert!(server.requests("/sign").is_empty());

    server.answer("/sign", 400, json!({"error": "unauthorized_client"}));
    assert_refused(client.sign(&alice, minute).await, "sign for billing: the server answered 400");
    server.answer("/sign", 200, json!({"token": ""}));
    assert_refused(client.sign(&alice, minute).await, "holds no token");
}

#[tokio::test]
async fn any_reply_may_start_with_a_byte_order_mark() {
    let (server, client) = setup(Credentials::secret("secret")).await;
    let document = json!({"issuer": server.url, "token_endpoint": format!("{}/token", server.url)});
    let reply = json!({"access_token": "marked", "token_type": "Bearer"});
    server.answer(DISCOVERY, 200, format!("\u{feff}{document}"));
    server.answer("/token", 200, format!("\u{feff}{reply}"));
    assert_eq!(client.token().await.unwrap(), "marked");
}
