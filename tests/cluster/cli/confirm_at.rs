//! What the commands say of the URLs of `confirmAt`.

use std::io::{BufRead as _, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::*;

/// A SigningKey that confirms at these paths of a server, which has nothing yet.
fn confirming_at(sandbox: Sandbox, paths: &[&str]) -> (Payments, Upstream) {
    let upstream = Upstream::start();
    let grant = upstream.grant(&sandbox.keys.name);
    let payments = Payments::in_sandbox(sandbox, &[&grant, "--lease-duration=5s"]);
    let urls: Vec<_> = paths.iter().map(|path| format!("{}{path}", upstream.url)).collect();
    let spec = json!({"algorithm": "ES256", "rotation": {"announce": "1s"}, "publish": {"confirmAt": urls}});
    payments.apply(&spec.to_string());
    payments.sandbox.keys.wait_ready("SigningKey", "payments");
    (payments, upstream)
}

/// Serves the keys as they are now at every path, until the Next key is announced.
fn catch_up(payments: &Payments, upstream: &Upstream) {
    upstream.put_others(Page::Body(payments.jwks()));
    payments.wait_until(|key| key["status"]["keys"][1]["announcedAt"].is_string());
}

#[test]
fn revoke_fails_and_says_why_for_each_url_that_has_not_followed() {
    let (payments, upstream) =
        confirming_at(Sandbox::new(), &["/cached", "/down", "/unsettled", "/clean"]);
    catch_up(&payments, &upstream);
    let (leaked, url) = (payments.signing_kid(), &upstream.url);
    upstream.put("/down", Page::Status(503, String::new()));
    let unsettled = json!({"keys": [], "keywheel": {"unconfirmed": [], "settled": false}});
    upstream.put("/unsettled", Page::Body(unsettled.to_string()));
    let causes = [
        format!("{url}/cached: it still serves {leaked}"),
        format!(
            "{url}/down: it last served {leaked}, and now cannot be asked: the server answered 503"
        ),
        format!("{url}/unsettled: it has yet to show that the key is gone"),
    ];

    let output = eventually("every URL to be asked in time", || {
        upstream.put("/clean", Page::Body(payments.jwks()));
        let output =
            payments.keywheel(&format!("revoke payments --only {leaked} --yes --timeout 3s"));
        assert_eq!(output.code, Some(1), "{output:?}");
        let error = output.stderr.split_once("error: the revocation stands").unwrap_or_default().1;
        let is_complete = causes.iter().all(|it| error.contains(it)) && !error.contains("/clean");
        if is_complete { Ok(output) } else { Err(output) }
    });

    assert_says(&output.stderr, &["Unpublished in this cluster: every copy is clean."]);
    assert_says(&output.stdout, &["revoked:", &leaked]);
    for line in ["status", "status payments"] {
        assert_says(&payments.keywheel(line).ok(), &causes.each_ref().map(String::as_str));
    }
}

#[test]
fn revoke_reports_on_this_cluster_at_once_and_succeeds_when_the_url_has_followed() {
    let (payments, upstream) = confirming_at(Sandbox::new(), &["/jwks.json"]);
    catch_up(&payments, &upstream);
    let mut command =
        payments.sandbox.keys.keywheel(&["revoke", "payments", "--yes", "--timeout=3m"]);
    let mut revoke = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();

    let for_git = BufReader::new(revoke.stdout.take().unwrap()).lines().next();
    assert_says(&for_git.unwrap().unwrap(), &["Commit this"]);
    upstream.wait_for_visits(2);
    assert_eq!(revoke.try_wait().unwrap(), None);
    upstream.put_others(Page::Body(payments.jwks()));

    let output = revoke.wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{said}");
    let cleared = format!("serve no revoked key: {}", upstream.jwks_url());
    assert_says(&said, &["a KeyMirror needs up to its interval", &cleared]);
}

#[test]
fn a_url_without_the_next_key_is_named_by_rotate_status_and_revoke() {
    let (payments, upstream) = confirming_at(Sandbox::new(), &["/jwks.json"]);
    upstream.publish(&[&LocalKey::named("another")]);
    let url = upstream.jwks_url();
    let lacking = format!("{url}: it lacks the Next key");
    payments.keywheel("rotate payments").ok();
    payments.wait_until(|key| {
        condition(key, "Reconciling")["reason"] == "Unconfirmed"
            && key["status"]["confirmAt"][0]["error"].is_null()
    });

    eventually("rotate to name the hold", || {
        let error = payments.keywheel("rotate payments --wait --timeout 2s").failure();
        if error.contains("Unconfirmed: ") && error.contains(&url) { Ok(()) } else { Err(error) }
    });
    let shown = payments.keywheel("status payments").ok();
    assert_says(&shown, &["State: Unconfirmed", &format!("Confirm at: {lacking}")]);
    let declined =
        payments.answer(&format!("revoke payments --only {}", payments.signing_kid()), "n\n");
    assert_says(&declined.failure(), &["before it is known to be everywhere", &lacking]);

    let forced = payments.keywheel("rotate payments --force --wait");
    assert_says(&forced.stderr, &["may reject the new key's tokens", &lacking]);
    forced.ok();
}

#[test]
fn check_gives_no_all_clear_while_a_url_serves_a_revoked_key() {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let (payments, upstream) = confirming_at(sandbox, &["/jwks.json"]);
    catch_up(&payments, &upstream);
    let revoked = json!({"spec": {"revoked": [payments.signing_kid()]}});
    payments.sandbox.keys.patch("SigningKey", "payments", revoked);
    payments.wait_until(|key| key["status"]["revoked"] != Value::Null);

    let output = payments.keywheel("check");

    let fault = format!("FAULT {} may still serve a revoked key", upstream.jwks_url());
    assert_says(&output.stdout, &[&fault]);
    output.failure();
    upstream.put_others(Page::Body(
        payments.sandbox.keys.text("configmap", &payments.key_set(), "jwks.json").unwrap(),
    ));
    eventually("the all-clear", || payments.keywheel("check").succeeded());
}
