//! What a mirror makes of its source's answers.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::{Staff, apply_mirror};
use crate::support::{
    Certified, ClientKey, Cluster, DISCOVERY, Fault, LocalKey, Namespace, Page, Proxy, Role,
    Sandbox, assert_says, condition, eventually, jwks_of, throughout,
};

const MARK: &str = "from-the-reply";

fn rsa(kid: &str, bytes: usize) -> Value {
    let modulus: Vec<_> =
        [0xc1].into_iter().chain((2..bytes).map(|_| fastrand::u8(..))).chain([1]).collect();
    json!({"kty": "RSA", "kid": kid, "n": BASE64_URL_SAFE_NO_PAD.encode(modulus), "e": "AQAB"})
}

#[test]
fn only_public_signing_keys_of_known_types_are_published_with_their_own_kids_in_order() {
    let staff = Staff::absent();
    let mut encrypting = rsa("enc", 256);
    encrypting["use"] = "enc".into();
    let (mut named, mut known) = (rsa("A+/=", 256), jwks_of(&[&staff.keys[1], &staff.keys[0]]));
    (named["alg"], named["x5c"], named["note"]) = ("PS256".into(), json!(["AAAA"]), MARK.into());
    let others = [
        encrypting,
        json!({"kty": "AKP", "kid": "quantum", "pub": "AAAA"}),
        json!({"kty": "oct", "kid": "shared", "k": MARK}),
        rsa("weak", 128),
        named.clone(),
        named.clone(),
    ];
    known["keys"].as_array_mut().unwrap().extend(others);
    staff.upstream.put("/jwks.json", Page::Body(format!("\u{feff}{known}")));
    staff.apply(json!({"issuer": staff.upstream.url}));

    let status = staff.wait_for_confirmed(&["A+/=", "a", "b"])["status"].take();
    assert_eq!(status["skipped"].as_array().unwrap().len(), 4);
    assert_eq!(status["warnings"][0]["reason"], "DamagedKey");
    assert!(status["warnings"][0]["message"].as_str().unwrap().starts_with("key 6 "));
    assert!(
        status["skipped"][3]
            .as_str()
            .unwrap()
            .starts_with("key 6 of the source: the RSA key has 1024 bits")
    );
    assert_eq!(
        status["confirmUrl"],
        format!("{}/confirmed.json", staff.sandbox.issuer_url("staff"))
    );
    let files = staff.consumer.get("configmap", &staff.key_set()).unwrap()["data"].take();
    assert_eq!(
        files.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["issuer", "jwks", "jwks.json"]
    );
    assert_eq!(
        (&files["issuer"], &files["jwks"]),
        (&json!(staff.upstream.url), &files["jwks.json"])
    );
    let set: Value = serde_json::from_str(files["jwks"].as_str().unwrap()).unwrap();
    let bare = json!({"kty": "RSA", "kid": "A+/=", "n": named["n"], "e": "AQAB", "alg": "PS256", "use": "sig"});
    assert_eq!(set["keys"][0], bare);
}

#[test]
fn a_key_that_is_bound_to_another_issuer_is_left_out_if_any_is_bound_to_this_one() {
    let staff = Staff::absent();
    let bound = |kid, issuer: Value| {
        let mut key = rsa(kid, 256);
        key["issuer"] = issuer;
        key
    };
    let set = json!({"keys": [
        bound("any", "https://login.test/{tenantid}/v2.0".into()),
        bound("odd", 7.into()),
        bound("ours", "https://login.test/ours/v2.0".into()),
        bound("personal", "https://login.test/personal/v2.0".into()),
        rsa("unbound", 256),
    ]});
    staff.upstream.put("/jwks.json", Page::Body(set.to_string()));
    let url = format!("{}/jwks.json", staff.upstream.url);
    for (issuer, kids) in [
        ("https://login.test/ours/v2.0", &["any", "odd", "ours", "unbound"][..]),
        ("https://login.test/third/v2.0", &["any", "odd", "unbound"]),
        ("https://older.test/ours/", &["any", "odd", "ours", "personal", "unbound"]),
    ] {
        staff.apply(json!({"issuer": issuer, "jwksUri": url}));
        let status = staff.wait_for_confirmed(kids)["status"].take();
        assert_eq!(status["skipped"].as_array().map_or(0, Vec::len), 5 - kids.len(), "{status}");
        assert!(status["warnings"].is_null(), "{status}");
    }
}

#[test]
fn an_unchanged_source_causes_no_write_whatever_its_order_and_across_a_restart() {
    let mut staff = Staff::absent();
    staff.publish(&["a", "b"]);
    staff.apply(json!({"issuer": staff.upstream.url}));
    staff.wait_for_confirmed(&["a", "b"]);
    staff.upstream.wait_for_visits(4);
    assert!(staff.upstream.visits().last().unwrap().is_unchanged);

    let writes = staff.sandbox.writes().len();
    staff.publish(&["b", "a"]);
    staff.upstream.wait_for_visits(4);
    staff.controller.restart();
    staff.upstream.wait_for_visits(6);
    assert_eq!(staff.sandbox.writes().len(), writes);
}

#[test]
fn the_last_good_set_outlasts_every_kind_of_bad_answer_and_none_is_quoted() {
    let staff = Staff::start();
    let set = |keys: Vec<Value>| Page::Body(json!({"keys": keys}).to_string());
    let mut private = jwks_of(&[&staff.keys[1], &staff.keys[2]]);
    private["keys"][1]["d"] = MARK.into();
    let small = |_| jwks_of(&[&LocalKey::named(MARK)])["keys"][0].take();
    let before = staff.consumer.get("configmap", &staff.key_set());
    for (page, reason, words) in [
        (Page::Status(500, MARK.into()), "FetchFailed", "answered 500"),
        (Page::Disconnect, "FetchFailed", "cannot reach"),
        (set(Vec::new()), "KeysRefused", "holds no keys"),
        (Page::Body(format!("<html>{MARK}</html>")), "KeysRefused", "is no JWKS"),
        (Page::Body(format!(r#"{{"keys": "{MARK}"}}"#)), "KeysRefused", "not valid JSON"),
        (Page::Body(private.to_string()), "KeysRefused", "private key"),
        (set((0..33).map(small).collect()), "KeysRefused", "33 signing keys"),
        (
            set((0..30).map(|_| rsa(&"k".repeat(1_000), 1_024)).collect()),
            "KeysRefused",
            "may take 51200",
        ),
        (set(vec![rsa(&MARK.repeat(100), 256)]), "KeysRefused", "longer than 1024"),
        (Page::Body(MARK.repeat(50_000)), "KeysRefused", "larger than 524288"),
    ] {
        staff.upstream.put("/jwks.json", page);
        let mirror = staff.wait_for_trouble("Reconciling", reason, words);
        assert_eq!(condition(&mirror, "Ready")["status"], "True");
        assert!(
            mirror["status"]["staleSince"].is_string() && !mirror.to_string().contains(MARK),
            "{mirror}"
        );
    }
    assert_eq!(staff.consumer.get("configmap", &staff.key_set()), before);
    assert!(!json!(staff.home().list("event")).to_string().contains(MARK));
    assert!(staff.controller.metric("keywheel_mirror_stale_seconds", &[]).unwrap() > 0.0);

    staff.publish(&["a"]);
    assert!(staff.wait_healthy()["status"]["staleSince"].is_null());
    eventually("the gauge", || {
        staff.controller.metric("keywheel_mirror_stale_seconds", &[]) == Some(0.0)
    });
}

#[test]
fn a_new_leader_goes_on_with_the_last_good_set_and_its_age() {
    let mut staff = Staff::start();
    staff.upstream.put(DISCOVERY, Page::Status(503, String::new()));
    let since =
        staff.wait_for_trouble("Reconciling", "FetchFailed", "503")["status"]["staleSince"].take();
    staff.controller.kill();
    staff.consumer.delete("configmap", &staff.key_set());
    staff.controller.restart();

    staff.wait_for_kids(&staff.consumer, &["a"]);
    let mirror = staff.wait_until(|it| it["status"]["copies"]["current"] == 1);
    assert_eq!(
        (&mirror["status"]["staleSince"], &condition(&mirror, "Ready")["status"]),
        (&since, &json!("True"))
    );
}

#[test]
fn a_source_set_that_missed_a_removal_does_not_bring_the_key_back() {
    let mut staff = Staff::start();
    let frozen = staff.home().freeze("configmap", &staff.key_set());
    staff.publish(&["b"]);
    staff.wait_until(|it| it["status"]["keys"][0]["kid"] == "b");
    staff.controller.kill();
    staff.upstream.put(DISCOVERY, Page::Disconnect);
    drop(frozen);
    staff.controller.restart();

    // The copy is just as the status says, so it stands in for the source set.
    staff.wait_for_kids(staff.home(), &["b"]);
    assert_eq!(staff.kids_in(&staff.consumer), ["b"]);

    staff.controller.kill();
    staff.home().delete("configmap", &staff.key_set());
    staff.consumer.patch("configmap", &staff.key_set(), json!({"data": {"issuer": "forged"}}));
    staff.controller.restart();
    let mirror = staff.wait_for_trouble("Ready", "FetchFailed", "no good copy to restore it from");
    assert!(mirror["status"]["settled"].is_null());
    throughout(1, "an edited copy is not spread", || staff.kids_in(staff.home()).is_empty());
    staff.publish(&["b"]);
    staff.wait_for_kids(staff.home(), &["b"]);
}

#[test]
fn a_discovery_document_for_another_issuer_is_refused_and_a_new_issuer_never_gets_the_old_keys() {
    let staff = Staff::start();
    staff.upstream.put_discovery(&format!("https://{MARK}.test"), &staff.upstream.jwks_url());
    let mirror = staff.wait_for_trouble("Reconciling", "IssuerMismatch", "another issuer");
    assert!(!mirror.to_string().contains(MARK));

    staff.publish(&["a"]);
    staff.apply(json!({"issuer": format!("{}/", staff.upstream.url)}));
    staff.wait_for_trouble("Reconciling", "IssuerMismatch", "does not end in a slash");
    assert_eq!(
        staff.consumer.text("configmap", &staff.key_set(), "issuer").unwrap(),
        staff.upstream.url
    );
}

#[test]
fn fixed_keys_and_a_jwks_uri_need_no_discovery() {
    let staff = Staff::absent();
    staff.apply(json!({"issuer": "partner", "jwks": jwks_of(&[&staff.keys[1]])}));
    staff.wait_for_kids(&staff.consumer, &["b"]);

    let unnamed = ClientKey::generate().jwks();
    staff.apply(json!({"jwks": unnamed.to_string()}));
    let copy =
        staff.consumer.wait_for("configmap", &staff.key_set(), |it| it["data"]["issuer"].is_null());
    let set: Value = serde_json::from_str(copy["data"]["jwks"].as_str().unwrap()).unwrap();
    assert_eq!((&set["keys"][0]["x"], set["keys"][0].get("kid")), (&unnamed["keys"][0]["x"], None));

    staff.apply(json!({"jwks": {"keys": []}}));
    staff.wait_for_trouble("Stalled", "InvalidSpec", "spec.jwks is not usable");
    let mut cut_short = jwks_of(&[&staff.keys[1], &staff.keys[2]]);
    cut_short["keys"][1]["x"] = "*".into();
    staff.apply(json!({"jwks": cut_short}));
    staff.wait_for_trouble("Stalled", "InvalidSpec", "key 2 of spec.jwks");
    assert!(staff.upstream.visits().is_empty());

    staff.apply(json!({"issuer": "partner", "jwksUri": staff.upstream.jwks_url()}));
    staff.consumer.wait_for("configmap", &staff.key_set(), |it| it["data"]["issuer"] == "partner");
    staff.wait_for_kids(&staff.consumer, &["a"]);
    assert!(staff.upstream.visits().iter().all(|visit| visit.uri == "/jwks.json"));
}

#[test]
fn an_issuer_that_no_token_could_have_is_refused() {
    let home = Namespace::fresh(&Cluster::shared(), "keys");
    for (issuer, advice) in
        [("https://a.test\n", "one line"), (&format!("https://a.test{DISCOVERY}"), "leave out")]
    {
        let mirror = json!({"apiVersion": "keywheel.dev/v1", "kind": "KeyMirror", "metadata": {"name": "a"}, "spec": {"issuer": issuer}});
        assert_says(&home.try_apply(&mirror.to_string()).unwrap_err().message, &[advice]);
    }
}

#[test]
fn a_replica_that_is_cut_off_gives_a_mirror_no_keys_though_it_gives_verifiers_some() {
    let sandbox = Sandbox::new();
    let (issuer, proxy) = (
        sandbox.issuer("payments", &json!({"algorithm": "ES256"})),
        Proxy::to(&sandbox.cluster.api),
    );
    let _controller =
        sandbox.controller(&[&format!("--outbound-prefix={}={}", sandbox.keys.name, issuer.url)]);
    let _server = sandbox.daemon(Role::Server, &proxy.url, &["--max-staleness=8s"]);
    apply_mirror(&sandbox.keys, "staff", json!({"issuer": issuer.url}));
    sandbox.keys.wait_ready("KeyMirror", "staff");

    proxy.fail_all(Fault::Disconnect);
    sandbox.keys.wait_for("KeyMirror", "staff", |it| {
        condition(it, "Reconciling").to_string().contains("answered 503")
    });
    assert_eq!(issuer.served_kids().len(), 2);
}

#[test]
fn keys_in_other_forms_are_mirrored_but_a_server_must_give_a_set() {
    let staff = Staff::absent();
    let key = ClientKey::generate();
    let mirrored = |check: &dyn Fn(&Value) -> bool| {
        staff.consumer.wait_for("configmap", &staff.key_set(), |set| {
            check(&serde_json::from_str::<Value>(set["data"]["jwks"].as_str().unwrap()).unwrap()["keys"][0])
        });
    };
    staff.apply(json!({"jwks": key.public_pem()}));
    mirrored(&|jwk| jwk["y"] == key.jwks()["keys"][0]["y"]);

    // With `EdDSA` in its place, verifiers that compare the two would reject the tokens.
    let mut labelled = jwks_of(&[&staff.keys[1]]);
    labelled["keys"][0]["alg"] = "Ed25519".into();
    staff.apply(json!({"jwks": labelled}));
    mirrored(&|jwk| jwk["kid"] == "b" && jwk.get("alg").is_none());

    let certificate = Certified::root("CA").issue("google", |_| {}).certificate;
    staff.upstream.put("/jwks.json", Page::Body(json!({"by-kid": certificate}).to_string()));
    staff.apply(json!({"jwksUri": staff.upstream.jwks_url()}));
    staff.wait_for_kids(&staff.consumer, &["by-kid"]);
    staff
        .upstream
        .put("/jwks.json", Page::Body(format!("<html>Install our CA: {certificate}</html>")));
    staff.wait_for_trouble("Reconciling", "KeysRefused", "is no JWKS");
}

#[test]
fn a_removal_that_cannot_be_read_back_is_not_called_settled() {
    let mut staff = Staff::absent();
    let proxy = Proxy::to(&staff.sandbox.cluster.api);
    let grant = staff.upstream.grant(&staff.home().name);
    staff.controller = staff.sandbox.daemon(Role::Controller, &proxy.url, &[&grant]);
    staff.apply(json!({"issuer": staff.upstream.url}));
    staff.wait_until(|mirror| mirror["status"]["settled"] == true);
    proxy.inject(|call| {
        (call.method == "GET" && call.path.ends_with("/staff")).then_some(Fault::InternalError)
    });

    staff.publish(&["b"]);

    let mirror = staff.wait_for_trouble("Ready", "ReadFailed", "");
    assert_eq!(mirror["status"]["settled"], Value::Null);
}
