//! Guesses at a client's secret, and secrets that could be guessed. A pause can only be longer on a slow machine.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::secret_client;
use crate::support::{Run, TokenService, assert_says, condition, eventually};

const PAUSE: Duration = Duration::from_secs(1);

fn with_weak_client() -> TokenService {
    let service = TokenService::start(&json!([]));
    service.sandbox.keys.apply(
        "{apiVersion: v1, kind: Secret, metadata: {name: weak-client}, stringData: {client-secret: hunter2}}",
    );
    service.issuer("payments", &json!([secret_client("weak"), secret_client("strong")]));
    service.wait_for_grant(|| service.request(&[]).basic_auth("weak", Some("hunter2")));
    service
}

#[test]
fn guesses_are_slowed_and_lock_no_client_out() {
    let service = with_weak_client();
    let strong = service.secret("strong-client");
    let ask = |client, secret: &str| {
        let started = Instant::now();
        let status = service.post(&[("client_id", client), ("client_secret", secret)]).status;
        (status, started.elapsed() >= PAUSE)
    };
    // One more guess is free every few seconds, so each of these may need a second try.
    let while_guessing = |what, check: &dyn Fn() -> bool| {
        eventually(what, || {
            std::thread::scope(|all| (0..20).for_each(|_| _ = all.spawn(|| ask("weak", "guess"))));
            check()
        });
    };
    while_guessing("a guess to be slowed", &|| ask("weak", "guess") == (401, true));
    while_guessing("an unknown client to look alike", &|| ask("nobody", "guess") == (401, true));
    while_guessing("a lucky guess to look alike", &|| ask("weak", "hunter2") == (200, true));
    while_guessing("a long secret not to wait", &|| ask("strong", &strong) == (200, false));
}

#[test]
fn a_short_secret_is_a_warning_until_it_is_gone_and_is_never_shown() {
    let service = with_weak_client();
    let keys = &service.sandbox.keys;
    let wait_for_warning = |entry: &str| {
        let is_named = |issuer: &Value| issuer["status"]["warnings"].to_string().contains(entry);
        keys.wait_for("TokenIssuer", "payments", is_named)
    };
    let issuer = wait_for_warning("weak (client-secret in Secret weak-client)");
    assert_eq!(issuer["status"]["warnings"][0]["reason"], "ShortSecret");
    assert!(condition(&issuer, "Reconciling").is_null());
    let events = eventually("an event", || {
        Some(json!(keys.list("event")).to_string()).filter(|events| events.contains("ShortSecret"))
    });
    let labels = [("name", "payments"), ("reason", "ShortSecret")];
    eventually("a metric", || service.controller.metric("keywheel_key_warning", &labels));
    let shown = keys.keywheel(&["status", "payments"]).run().ok();
    assert_says(&shown, &["ShortSecret"]);
    let strong = keys.cluster.follow(&shown, "openssl rand").ok();
    let told = format!("{issuer}{events}{shown}{}", service.controller.logs());
    assert!(!told.contains("hunter2") && !told.contains("strong ("));

    let data = json!({"client-secret": strong, "previous-client-secret": "hunter2"});
    keys.patch("secret", "weak-client", json!({"stringData": data}));
    wait_for_warning("(previous-client-secret in");
    keys.patch("secret", "weak-client", json!({"data": {"previous-client-secret": null}}));
    keys.wait_for("TokenIssuer", "payments", |issuer| issuer["status"]["warnings"].is_null());
}
