//! Where the controller may send requests, and how.

use serde_json::json;

use super::{Staff, apply_mirror};
use crate::support::{
    Certified, LocalKey, Page, Sandbox, Setup, Upstream, condition, eventually, jwks_of,
};

#[test]
fn nothing_is_fetched_outside_the_prefixes_by_the_spec_by_discovery_or_by_a_redirect() {
    let (staff, other) = (Staff::absent(), Upstream::start());
    other.publish(&[&staff.keys[1]]);
    staff.apply(json!({"issuer": other.url}));
    staff.wait_for_trouble("Stalled", "UrlNotGranted", "outboundPrefixes");

    staff.upstream.put_discovery(&staff.upstream.url, &other.jwks_url());
    staff.apply(json!({"issuer": staff.upstream.url}));
    let mirror = staff.wait_for_trouble("Stalled", "UrlNotGranted", "the jwks_uri of");
    assert!(!mirror["status"].to_string().contains(&other.url));

    staff.publish(&["a"]);
    staff.upstream.put("/jwks.json", Page::Redirect(other.jwks_url()));
    staff.wait_for_trouble("Stalled", "UrlNotGranted", "redirects to");
    assert!(other.visits().is_empty() && staff.kids_in(staff.home()).is_empty());

    staff.upstream.put("/jwks.json", Page::Redirect("/jwks.json".into()));
    staff.wait_for_trouble("Ready", "FetchFailed", "redirects over 3 times");
    staff.upstream.put("/moved", Page::Body(jwks_of(&[&staff.keys[2]]).to_string()));
    staff.upstream.put("/jwks.json", Page::Redirect("/moved".into()));
    staff.wait_for_kids(&staff.consumer, &["c"]);
}

#[test]
fn one_namespace_cannot_use_the_prefix_of_another() {
    let (sandbox, upstream) =
        (Sandbox::with(Setup { more_key_namespaces: 1, ..Setup::default() }), Upstream::start());
    let (_controller, other) =
        (sandbox.controller(&[&upstream.grant(&sandbox.keys.name)]), &sandbox.more_keys[0]);
    apply_mirror(other, "staff", json!({"issuer": upstream.url}));
    let key = json!({"algorithm": "ES256", "publish": {"confirmAt": [upstream.jwks_url()]}});
    sandbox.issuer_in(other, "payments", &key);
    other
        .wait_for("KeyMirror", "staff", |it| condition(it, "Stalled")["reason"] == "UrlNotGranted");
    other.wait_for("SigningKey", "payments", |it| {
        it["status"]["confirmAt"][0]["error"].to_string().contains("which has none")
    });
    assert!(upstream.visits().is_empty());
}

#[test]
fn a_server_with_a_private_ca_needs_that_ca_and_may_not_lead_to_plain_http() {
    let (ca, plain) = (Certified::root("ours"), Upstream::start());
    let staff = Staff::absent_with(Upstream::with_tls(&ca), &[&plain]);
    staff.apply(json!({"issuer": staff.upstream.url}));
    staff.wait_for_trouble("Ready", "FetchFailed", "put that CA into spec.ca");
    staff.apply(json!({"issuer": staff.upstream.url, "ca": "-----BEGIN CERTIFICATE-----"}));
    staff.wait_for_trouble("Stalled", "InvalidSpec", "spec.ca is not usable");
    staff.apply(json!({"issuer": staff.upstream.url, "ca": ca.certificate}));
    staff.wait_for_kids(&staff.consumer, &["a"]);

    staff.upstream.put("/jwks.json", Page::Redirect(plain.jwks_url()));
    staff.wait_for_trouble("Reconciling", "FetchFailed", "from https to http");
    staff.upstream.put_discovery(&staff.upstream.url, &plain.jwks_url());
    staff.wait_for_trouble("Reconciling", "FetchFailed", "is not https");
    assert!(plain.visits().is_empty());
}

#[test]
fn the_proxy_variables_are_followed_on_a_machine_with_no_cas() {
    let (sandbox, proxy, url) = (Sandbox::new(), Upstream::start(), "http://sso.invalid/jwks.json");
    proxy.publish(&[&LocalKey::named("a")]);
    let variables = [
        ("HTTP_PROXY", &*proxy.url),
        ("NO_PROXY", "127.0.0.1"),
        ("SSL_CERT_FILE", "/dev/null"),
        ("SSL_CERT_DIR", "/dev/null"),
    ];
    let _controller = sandbox
        .controller_with(&variables, &[&format!("--outbound-prefix={}={url}", sandbox.keys.name)]);
    apply_mirror(&sandbox.keys, "staff", json!({"jwksUri": url}));
    sandbox.keys.wait_ready("KeyMirror", "staff");
    assert_eq!(proxy.visits()[0].uri, url);
}

/// More of them hang than there are workers, or turns.
#[test]
fn sources_that_hang_delay_no_other_work_and_are_given_up_on() {
    let slow = Upstream::start();
    slow.put_others(Page::Hang);
    let staff = Staff::absent_with(Upstream::start(), &[&slow]);
    for number in 0..34 {
        apply_mirror(staff.home(), &format!("slow-{number}"), json!({"issuer": slow.url}));
    }
    eventually("the requests to hang", || slow.visits().len() >= 32);
    staff.apply(json!({"issuer": staff.upstream.url}));
    staff.wait_for_kids(&staff.consumer, &["a"]);
    staff.publish(&["b"]);
    staff.wait_for_kids(&staff.consumer, &["b"]);
    staff.home().wait_for("KeyMirror", "slow-0", |it| {
        it["status"].to_string().contains("did not answer within 10 s")
    });
}
