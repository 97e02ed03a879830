//! Where the controller may send requests, and how.

use rcgen::{BasicConstraints, IsCa, SanType};
use serde_json::json;

use super::{Staff, apply_mirror};
use crate::support::{
    Certified, Fault, LocalKey, Page, Payments, Sandbox, Setup, Upstream, condition, eventually,
    jwks_of, throughout,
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
fn a_bad_certificate_is_explained_in_words_that_do_not_change() {
    let ca = Certified::root("ours");
    let expired =
        Upstream::with_certificate(&ca, |it| it.not_after = rcgen::date_time_ymd(2020, 1, 1));
    let misnamed = Upstream::with_certificate(&ca, |it| {
        it.subject_alt_names = vec![SanType::DnsName("secret.test".try_into().unwrap())]
    });
    let authority =
        Upstream::with_certificate(&ca, |it| it.is_ca = IsCa::Ca(BasicConstraints::Unconstrained));
    let staff = Staff::absent_with(Upstream::start(), &[&expired, &misnamed, &authority]);
    for (server, words) in
        [(&misnamed, "not for the URL's host"), (&authority, "CA:FALSE"), (&expired, "has expired")]
    {
        staff.apply(json!({"issuer": server.url, "ca": ca.certificate}));
        assert!(
            !staff
                .wait_for_trouble("Ready", "FetchFailed", words)
                .to_string()
                .contains("secret.test")
        );
    }
    let mirror = staff.wait_until(|_| true);
    throughout(3, "the status stays", || staff.wait_until(|_| true) == mirror);
}

#[test]
fn a_controller_that_cannot_list_mirrors_does_not_call_its_view_current() {
    let (payments, proxy) = Payments::absent_behind_proxy(&[]);
    let mut controller = payments.controller;
    proxy.inject(|call| call.path.contains("keymirrors").then_some(Fault::InternalError));
    controller.restart();
    controller.wait_ready();
    // A healthy view gets younger again every 20 s.
    eventually("the view to age", || {
        controller.metric("keywheel_controller_view_age_seconds", &[]) > Some(45.0)
    });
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

/// More of them hang than there are workers or turns, and on the healthy mirror's own server.
#[test]
fn sources_that_hang_delay_no_other_work_and_are_given_up_on() {
    let staff = Staff::absent();
    staff.upstream.put_others(Page::Hang);
    for number in 0..34 {
        apply_mirror(
            staff.home(),
            &format!("slow-{number}"),
            json!({"issuer": format!("{}/slow", staff.upstream.url)}),
        );
    }
    eventually("the requests to hang", || staff.upstream.visits().len() >= 34);
    staff.apply(json!({"issuer": staff.upstream.url}));
    staff.wait_for_kids(&staff.consumer, &["a"]);
    staff.publish(&["b"]);
    staff.wait_for_kids(&staff.consumer, &["b"]);
    staff.home().wait_for("KeyMirror", "slow-0", |it| {
        it["status"].to_string().contains("did not answer within 10 s")
    });
}
