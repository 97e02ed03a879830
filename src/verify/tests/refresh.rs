use std::time::Duration;

use futures::future::join_all;
use serde_json::json;

use super::server::{DISCOVERY, Server};
use super::{Key, eventually, mount, set, skip};
use crate::keys::testing::{Workshop, assert_refused, key, public_jwk};
use crate::verify::Algorithm::{ES256, EdDSA};
use crate::verify::{Builder, KeySource, Verifier};

const NEVER: Duration = Duration::from_secs(1 << 20);

async fn served(keys: &[&Key]) -> (Server, Builder) {
    let server = Server::start().await;
    server.answer("/jwks", 200, set(keys));
    let builder = Verifier::builder(KeySource::location(format!("{}/jwks", server.url)));
    (server, builder.refresh_every(NEVER))
}

#[tokio::test]
async fn the_timer_follows_each_swap_of_a_mount_and_drops_unpublished_keys() {
    let (folder, keys) = (Workshop::after(""), ["a", "b", "c"].map(Key::named));
    mount(&folder, "a", "jwks.json", &set(&[&keys[0]]));
    let url = format!("file://{}", folder.path("jwks.json").display());
    let builder = Verifier::builder(KeySource::location(url));
    let verifier = builder.refresh_every(Duration::from_millis(20)).build().await.unwrap();

    for (old, new) in keys.iter().zip(&keys[1..]) {
        verifier.verify(&old.token()).await.unwrap();
        mount(&folder, new.1, "jwks.json", &set(&[new]));
        eventually(async || verifier.verify(&old.token()).await.is_err()).await;
    }
}

#[tokio::test]
async fn a_replaced_pem_file_is_read_when_a_token_needs_it() {
    let (folder, old, new) = (Workshop::after(""), Key::named("a"), Key::named("b"));
    folder.write("public.pem", old.0.public().to_pem());
    let builder = Verifier::builder(KeySource::location(folder.path("public.pem")));
    let verifier = builder.refresh_every(NEVER).build().await.unwrap();

    folder.write("public.pem", new.0.public().to_pem());
    verifier.verify(&new.token()).await.unwrap();
}

#[tokio::test]
async fn tokens_that_miss_together_share_one_fetch_and_all_pass() {
    let (old, new) = (Key::named("old"), Key::named("new"));
    let (server, builder) = served(&[&old]).await;
    let verifier = builder.build().await.unwrap();

    server.answer("/jwks", 200, set(&[&old, &new]));
    let token = new.token();
    assert!(join_all((0..50).map(|_| verifier.verify(&token))).await.iter().all(Result::is_ok));
    assert_eq!(server.requests("/jwks").len(), 2);
}

#[tokio::test]
async fn unknown_kids_fetch_at_a_bounded_rate_and_known_ones_never() {
    let (known, unknown) = (Key::named("known"), Key::named("unknown"));
    let (server, builder) = served(&[&known]).await;
    let verifier = builder.build().await.unwrap();
    verifier.verify(&Key::named("known").token()).await.unwrap_err();
    assert_eq!(server.requests("/jwks").len(), 1);

    let started = tokio::time::Instant::now();
    for _ in 0..100 {
        verifier.verify(&unknown.token()).await.unwrap_err();
    }
    assert!(server.requests("/jwks").len() as u64 <= 2 + started.elapsed().as_secs() / 5);

    server.answer("/jwks", 200, set(&[&unknown]));
    skip(5).await;
    verifier.verify(&unknown.token()).await.unwrap();
}

#[tokio::test]
async fn the_last_good_set_outlasts_any_failure_of_its_source() {
    let key = Key::named("k");
    let (server, builder) = served(&[&key]).await;
    let verifier = builder.build().await.unwrap();
    let failures = [
        (503, set(&[&Key::named("other")]), "answered 503"),
        (200, set(&[]), "holds no keys"),
        (200, "{".into(), "not valid JSON"),
        (200, " ".repeat(2 << 20), "larger than 1048576 bytes"),
    ];
    for (status, body, words) in failures {
        server.answer("/jwks", status, body);
        assert_refused(verifier.refresh().await, words);
        verifier.verify(&key.token()).await.unwrap();
    }
    server.answer("/jwks", 200, set(&[&Key::named("other")]));
    verifier.refresh().await.unwrap();
    assert_refused(verifier.verify(&key.token()).await, "is unknown");
}

#[tokio::test]
async fn an_unpublished_key_is_dropped_even_if_its_successor_is_not_allowed() {
    let old = Key::named("old");
    let (server, builder) = served(&[&old]).await;
    let verifier = builder.algorithm(ES256).build().await.unwrap();

    server.answer("/jwks", 200, public_jwk(key(EdDSA), "new", EdDSA, None));
    assert_refused(verifier.refresh().await, "EdDSA key cannot verify what is allowed");
    assert_refused(verifier.verify(&old.token()).await, "no key of the set is used");
}

#[tokio::test(start_paused = true)]
async fn a_server_that_never_answers_is_given_up() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let source = KeySource::location(format!("http://{}/jwks", silent.local_addr().unwrap()));
    assert_refused(Verifier::builder(source).build().await, "did not answer within 10 s");
}

#[tokio::test]
async fn an_unknown_kid_does_not_wait_out_a_source_that_is_down() {
    let (server, builder) = served(&[&Key::named("k")]).await;
    let verifier = builder.build().await.unwrap();
    server.answer("/jwks", 503, "");
    verifier.refresh().await.unwrap_err();
    server.hang("/jwks");

    tokio::time::pause();
    let started = tokio::time::Instant::now();
    verifier.verify(&Key::named("unknown").token()).await.unwrap_err();
    assert!(started.elapsed() < Duration::from_secs(1));
}

#[tokio::test]
async fn a_password_in_a_url_is_refused_and_not_repeated() {
    for url in ["http://user:hidden@127.0.0.1/", "http://user:hid/den@127.0.0.1/"] {
        let error = Verifier::builder(KeySource::location(url)).build().await.unwrap_err();
        assert_eq!(error.to_string(), "a URL must not hold a password");
    }
}

#[tokio::test]
async fn the_timer_ends_with_the_last_clone() {
    let (server, builder) = served(&[&Key::named("k")]).await;
    drop(builder.build().await.unwrap());
    skip(NEVER.as_secs() + 1).await;
    tokio::time::sleep(Duration::from_millis(200)).await;
    assert_eq!(server.requests("/jwks").len(), 1);
}

#[tokio::test]
async fn an_issuer_gives_the_keys_and_is_required_of_tokens() {
    let key = Key::named("k");
    let (server, _) = served(&[&key]).await;
    let discover = async |url: &str| Verifier::builder(KeySource::issuer(url)).build().await;

    let verifier = discover(&server.url).await.unwrap();
    verifier.verify(&key.token_with(json!({"iss": server.url}))).await.unwrap();
    assert_refused(verifier.verify(&key.token_with(json!({"iss": "other"}))).await, "issuer is");

    assert_refused(discover(&format!("{}/", server.url)).await, "the two must be equal");
    assert_refused(discover(&format!("{}/typo", server.url)).await, "answered 404");
    assert_refused(discover("auth/payments").await, "not an http or https URL");
    server.answer(DISCOVERY, 200, json!({"issuer": server.url, "jwks_uri": "file:///jwks.json"}));
    assert_refused(discover(&server.url).await, "not an http or https URL");
}
