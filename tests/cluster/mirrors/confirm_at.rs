//! A SigningKey that waits for a URL, such as a CDN's.

use serde_json::{Value, json};

use crate::support::{
    Page, Payments, Sandbox, Upstream, assert_says, condition, eventually, throughout,
};

struct Cdn {
    payments: Payments,
    upstream: Upstream,
}

impl Cdn {
    /// The URL has no keys yet.
    fn start(max_hold: Option<&str>) -> Self {
        let (sandbox, upstream) = (Sandbox::new(), Upstream::start());
        upstream.put("/jwks.json", Page::Body(r#"{"keys": []}"#.into()));
        let grant = upstream.grant(&sandbox.keys.name);
        let payments = Payments::in_sandbox(sandbox, &[&grant]);
        let mut rotation = json!({"announce": "2s"});
        max_hold.inspect(|it| rotation["maxHold"] = (*it).into());
        let publish = json!({"confirmAt": [upstream.jwks_url()]});
        payments.apply(
            &json!({"algorithm": "ES256", "rotation": rotation, "publish": publish}).to_string(),
        );
        payments.wait_until(|key| key["status"]["copies"]["current"] == 1);
        Self { payments, upstream }
    }

    fn serve(&self, jwks: String) {
        self.upstream.put("/jwks.json", Page::Body(jwks));
    }

    fn rotate(&self, request: &str) {
        self.payments.sandbox.keys.annotate(
            "SigningKey",
            "payments",
            "keywheel.dev/rotate",
            request,
        );
    }

    #[track_caller]
    fn wait_for_url(&self, check: impl Fn(&Value) -> bool) -> Value {
        self.payments.wait_until(|key| check(&key["status"]["confirmAt"][0]))
    }

    #[track_caller]
    fn wait_held(&self) -> Value {
        self.payments.wait_until(|key| key["status"]["holds"][0]["reason"] == "Unconfirmed")
    }
}

#[test]
fn a_key_signs_only_after_the_url_has_served_the_key_itself_for_the_whole_announcement() {
    let cdn = Cdn::start(None);
    let (payments, first) = (&cdn.payments, cdn.payments.signing_kid());
    let key =
        payments.wait_until(|key| key["status"]["warnings"][0]["reason"] == "ConfirmUrlBehind");
    assert!(condition(&key, "Reconciling").is_null());

    let mut swapped: Value = serde_json::from_str(&payments.jwks()).unwrap();
    let kids = payments.published_kids();
    (swapped["keys"][0]["kid"], swapped["keys"][1]["kid"]) =
        (kids[1].clone().into(), kids[0].clone().into());
    cdn.serve(swapped.to_string());
    cdn.rotate("now");
    assert_says(
        cdn.wait_held()["status"]["holds"][0]["message"].as_str().unwrap(),
        &[&cdn.upstream.jwks_url(), "--force"],
    );
    throughout(4, "the rotation is held", || payments.signing_kid() == first);
    assert!(payments.resource()["status"]["keys"][1]["announcedAt"].is_null());

    let served_at = std::time::Instant::now();
    cdn.serve(payments.jwks());
    eventually("the rotation", || payments.signing_kid() != first);
    assert!(served_at.elapsed().as_secs() >= 2);
    assert!(cdn.upstream.visits().iter().all(|it| !it.headers.contains_key("cache-control")));
}

#[test]
fn a_url_that_is_down_holds_a_rotation_until_it_is_forced() {
    let cdn = Cdn::start(None);
    let (payments, first) = (&cdn.payments, cdn.payments.signing_kid());
    cdn.serve(payments.jwks());
    payments.wait_until(|key| key["status"]["keys"][1]["announcedAt"].is_string());
    cdn.upstream.put("/jwks.json", Page::Body(r#"{"error": "from-the-reply"}"#.into()));
    let key = cdn.wait_for_url(|url| url["error"].to_string().contains("no usable JWKS"));
    assert!(!key.to_string().contains("from-the-reply"));
    cdn.rotate("now");
    cdn.wait_held();
    throughout(3, "the rotation is held", || payments.signing_kid() == first);
    cdn.rotate("force:now");
    eventually("the rotation", || payments.signing_kid() != first);
}

#[test]
fn max_hold_ends_the_wait_for_a_url() {
    let cdn = Cdn::start(Some("3s"));
    let first = cdn.payments.signing_kid();
    cdn.rotate("now");
    eventually("the rotation", || cdn.payments.signing_kid() != first);
    eventually("its cause", || {
        json!(cdn.payments.sandbox.keys.list("event")).to_string().contains("as maxHold has passed")
    });
}

#[test]
fn a_revocation_waits_for_no_url_and_each_is_named_until_it_has_followed() {
    let mut cdn = Cdn::start(None);
    let (leaked, old) = (cdn.payments.signing_kid(), cdn.payments.jwks());
    cdn.upstream.put("/jwks.json", Page::Hang);
    cdn.upstream.wait_for_visits(1);
    cdn.payments.sandbox.keys.patch(
        "SigningKey",
        "payments",
        json!({"spec": {"revoked": [leaked]}}),
    );
    let key = cdn.payments.wait_until(|key| key["status"]["revoked"] == json!([leaked]));
    assert!(!cdn.payments.published_kids().contains(&leaked));
    assert!(key["status"]["confirmAt"][0]["mayServeRevokedSince"].is_string());

    cdn.serve(old);
    cdn.payments.controller.restart();
    cdn.wait_for_url(|url| {
        url["servesRevoked"] == json!([leaked]) && url["mayServeRevokedSince"].is_string()
    });
    eventually("the gauge", || {
        cdn.payments.controller.metric("keywheel_revoked_key_holders", &[]) == Some(1.0)
    });
    cdn.serve(cdn.payments.jwks());
    cdn.wait_for_url(|url| url["servesNextKey"] == true && url["mayServeRevokedSince"].is_null());

    cdn.upstream.put("/jwks.json", Page::Disconnect);
    let key = cdn.wait_for_url(|url| url["error"].is_string());
    assert!(key["status"]["confirmAt"][0]["mayServeRevokedSince"].is_null());
}
