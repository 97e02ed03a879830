//! What the API server makes of a resource by itself, with no operator running.

use serde_json::json;

use crate::support::{Cluster, Namespace, Run, condition};

fn namespace() -> Namespace {
    Namespace::fresh(&Cluster::shared(), "schema")
}

fn manifest(name: &str, spec: &str) -> String {
    manifest_of("SigningKey", name, spec)
}

fn manifest_of(kind: &str, name: &str, spec: &str) -> String {
    format!(
        "{{apiVersion: keywheel.dev/v1, kind: {kind}, metadata: {{name: {name}}}, spec: {spec}}}"
    )
}

#[track_caller]
fn assert_refused(cases: &[(&str, &str)]) {
    assert_kind_refused("SigningKey", cases);
}

/// Each spec must be refused, in words that include the advice.
#[track_caller]
fn assert_kind_refused(kind: &str, cases: &[(&str, &str)]) {
    let namespace = namespace();
    for (spec, advice) in cases {
        let refusal = namespace.try_apply(&manifest_of(kind, "bad", spec)).expect_err(spec).message;
        assert!(refusal.contains(advice), "{spec}: {refusal}");
        assert!(!refusal.contains("evaluating rule"), "{spec}: {refusal}");
    }
}

#[track_caller]
fn assert_accepted(specs: &[&str]) {
    assert_kind_accepted("SigningKey", specs);
}

#[track_caller]
fn assert_kind_accepted(kind: &str, specs: &[&str]) {
    let namespace = namespace();
    for spec in specs {
        namespace.try_apply(&manifest_of(kind, "good", spec)).expect(spec);
    }
}

#[test]
fn an_empty_or_absent_spec_gets_every_default() {
    let namespace = namespace();
    namespace.apply(&manifest("empty", "{}"));
    namespace.apply("{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: absent}}");

    let rotation = json!({
        "every": "30d", "announce": "24h", "maxTokenLifetime": "24h", "clockSkew": "5m", "mountDelay": "3m",
    });
    let defaults = json!({
        "algorithm": "RS256", "rsaBits": 2048, "rotation": rotation, "revoked": [], "suspend": false,
    });
    for name in ["empty", "absent"] {
        assert_eq!(namespace.get("SigningKey", name).unwrap()["spec"], defaults);
    }
}

#[test]
fn a_key_that_no_controller_has_seen_does_not_look_healthy() {
    let namespace = namespace();
    namespace.apply(&manifest("new", "{}"));

    let key = namespace.get("SigningKey", "new").unwrap();

    assert_eq!(key["status"]["observedGeneration"], -1);
    assert!(condition(&key, "Ready").is_null());
}

#[test]
fn kubectl_shows_the_useful_columns_under_the_short_name_and_the_category() {
    let namespace = namespace();
    namespace.apply(&manifest("shown", "{algorithm: ES256}"));

    for resource in ["jwtkey", "keywheel"] {
        let table = namespace.kubectl(&["get", resource]).run().ok();
        for expected in ["READY", "ALGORITHM", "ACTIVE KID", "NEXT ROTATION", "shown", "ES256"] {
            assert!(table.contains(expected), "{table}");
        }
    }
}

#[test]
fn a_symmetric_algorithm_or_a_weak_key_is_refused_with_the_choices() {
    assert_refused(&[
        ("{algorithm: HS256}", r#"supported values: "RS256", "RS384""#),
        ("{algorithm: none}", r#""ES512", "EdDSA""#),
        ("{rsaBits: 1024}", r#"supported values: "2048", "3072", "4096""#),
    ]);
}

#[test]
fn a_backend_is_refused_beside_what_needs_the_private_key_and_is_never_an_address() {
    let (keystore, import) =
        ("keystore: {passwordSecretRef: {name: store}}", "import: {secretRef: {name: old}}");
    assert_refused(&[
        (&format!("{{backend: corp, {keystore}}}"), "remove keystore"),
        (&format!("{{backend: corp, {import}}}"), "replace import with backend"),
        ("{backend: 'https://vault.example.com'}", "spec.backend"),
        ("{backend: ''}", "spec.backend"),
    ]);
    assert_accepted(&[&format!("{{{keystore}, {import}}}"), "{backend: corp}"]);
}

#[test]
fn a_malformed_negative_or_absurd_duration_is_refused_with_examples() {
    let fields = ["every", "announce", "maxTokenLifetime", "clockSkew", "mountDelay", "maxHold"];
    let values =
        ["", "30", "1w", "1.5h", "30m1h", "5ms", "-5m", "3651d", "9999d", "99999999999999999999h"];
    let specs: Vec<_> = (fields.iter())
        .flat_map(|field| values.map(|value| format!("{{rotation: {{{field}: '{value}'}}}}")))
        .collect();

    let cases: Vec<_> =
        specs.iter().map(|spec| (spec.as_str(), "like 90s, 1h30m or 30d")).collect();
    assert_refused(&cases);
}

#[test]
fn only_the_skew_and_the_mount_delay_may_be_zero() {
    assert_refused(&[
        ("{rotation: {maxTokenLifetime: 0s}}", "from 1s"),
        ("{rotation: {announce: 0d0h}}", "from 1s"),
        ("{rotation: {every: 0s}}", "from 1s"),
        ("{rotation: {maxHold: 0s}}", "from 1s"),
    ]);
    assert_accepted(&[
        "{rotation: {every: 1s, announce: 1s, maxTokenLifetime: 1s, clockSkew: 0s, mountDelay: 0s}}",
    ]);
}

#[test]
fn every_may_equal_announce_but_not_be_below_it() {
    assert_refused(&[
        ("{rotation: {every: 23h59m59s}}", "raise every or lower announce"),
        ("{rotation: {every: 2d, announce: 1d24h1s}}", "raise every or lower announce"),
    ]);
    assert_accepted(&[
        "{rotation: {every: 1d}}",
        "{rotation: {every: 2d, announce: 1d24h}}",
        "{rotation: {every: 3650d, announce: 87600h}}",
    ]);
}

#[test]
fn settings_may_publish_32_keys_but_no_more() {
    let spec = |lifetime| {
        format!("{{rotation: {{every: 1m, announce: 1m, maxTokenLifetime: {lifetime}}}}}")
    };
    assert_accepted(&[&spec("22m")]);
    assert_refused(&[(&spec("22m1s"), "more than 32 keys")]);
}

#[test]
fn the_longest_name_fits_a_key_set_of_the_longest_namespace() {
    let namespace = namespace();
    let longest = "k".repeat(184);
    namespace.apply(&manifest(&longest, "{}"));
    let key_set = format!("{}.{longest}.jwks", "n".repeat(63));
    namespace.apply(&format!("{{apiVersion: v1, kind: ConfigMap, metadata: {{name: {key_set}}}}}"));

    let refusal = namespace.try_apply(&manifest(&format!("{longest}k"), "{}")).unwrap_err();

    assert!(refusal.message.contains("at most 184 characters"), "{refusal:?}");
}

#[test]
fn a_mistyped_field_or_a_reference_outside_the_namespace_is_refused() {
    assert_refused(&[
        ("{rotation: {evry: 30d}}", "evry"),
        ("{import: {secretRef: {name: other/legacy}}}", "spec.import.secretRef.name"),
        ("{keystore: {alias: jwt}}", "passwordSecretRef: Required"),
    ]);
}

#[test]
fn confirm_at_takes_up_to_32_different_http_urls() {
    let spec = |urls: &[String]| json!({"publish": {"confirmAt": urls}}).to_string();
    let many: Vec<_> = (0..33).map(|n| format!("https://keys.test:8443/jwks?site={n}")).collect();
    assert_accepted(&[&spec(&many[..32]), "{publish: {confirmAt: ['http://keys.test']}}"]);
    assert_refused(&[
        (&spec(&many), "at most 32 items"),
        (&spec(&[many[0].clone(), many[0].clone()]), "uplicate"),
        ("{publish: {confirmCa: 'ca.crt'}}", "as PEM text"),
    ]);
    for url in [
        "keys.test/jwks",
        "file:///jwks",
        "https://a:b@keys.test",
        "https://k.test/#a",
        "https://k.test/\n",
    ] {
        assert_refused(&[(&spec(&[url.to_owned()]), "must be an http or https URL")]);
    }
}

#[test]
fn a_mirror_needs_one_source_of_keys() {
    assert_kind_accepted(
        "KeyMirror",
        &[
            "{issuer: 'https://sso.test/realms/staff/'}",
            "{jwksUri: 'https://sso.test/keys?appid=1'}",
            "{issuer: partner, jwks: {keys: []}}",
            r#"{jwks: '{"keys": []}'}"#,
        ],
    );
    assert_kind_refused(
        "KeyMirror",
        &[
            ("{}", "set issuer to the URL"),
            ("{issuer: partner}", "set jwksUri or jwks"),
            ("{issuer: 'https://sso.test?realm=staff'}", "set issuer to the URL"),
            ("{jwksUri: 'https://sso.test', jwks: {keys: []}}", "not both"),
            ("{jwksUri: 'ftp://sso.test'}", "must be an http or https URL"),
        ],
    );
    let bare = "{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {name: bare}}";
    assert!(namespace().try_apply(bare).unwrap_err().message.contains("spec: Required"));
}

#[test]
fn a_mirrors_interval_is_positive_and_its_ca_is_a_certificate_alone() {
    let spec = |more| format!("{{issuer: 'https://sso.test', {more}}}");
    assert_kind_refused(
        "KeyMirror",
        &[
            (&spec("interval: 0s"), "from 1s"),
            (&spec("interval: 500ms"), "like 90s"),
            (&spec("ca: ca.crt"), "as PEM text"),
            (&spec("ca: 'BEGIN CERTIFICATE BEGIN PRIVATE KEY'"), "holds a private key"),
        ],
    );
}

#[test]
fn a_new_mirror_has_its_default_does_not_look_healthy_and_shows_under_its_short_name() {
    let namespace = namespace();
    namespace.apply(&manifest_of("KeyMirror", "staff", "{issuer: 'https://sso.test'}"));

    let mirror = namespace.get("KeyMirror", "staff").unwrap();

    assert_eq!(mirror["spec"]["interval"], "30s");
    assert_eq!(mirror["status"]["observedGeneration"], -1);
    for resource in ["jwtmirror", "keywheel"] {
        let table = namespace.kubectl(&["get", resource]).run().ok();
        assert!(table.contains("STALE FOR") && table.contains("https://sso.test"), "{table}");
    }
}

#[test]
fn sign_claims_cannot_list_a_reserved_name_and_the_refusal_says_why() {
    let issuer = |signs: &[serde_json::Value]| {
        let client = |(id, sign)| json!({"id": format!("c{id}"), "auth": {"secret": {"name": "a"}}, "sign": sign});
        let clients: Vec<_> = signs.iter().enumerate().map(client).collect();
        json!({"signingKeyRef": {"name": "a"}, "clients": clients}).to_string()
    };
    for (name, advice) in [
        ("aud", "may send these already"),
        ("exp", "Keywheel alone says"),
        ("Client_ID", "Keywheel alone says"),
        ("azp", "could pass for another client's"),
        ("cnf", "who holds that key"),
        ("scp", "take it for scope"),
        ("\u{17f}ub", "should match"),
    ] {
        let spec = issuer(&[json!({"claims": ["email", name]})]);
        assert_kind_refused("TokenIssuer", &[(&spec, advice)]);
    }
    let usual = [json!({}), json!({"claims": ["groups", "upn", "https://example.com/tier"]})];
    // The rules must fit the API server's budget for the most names that an issuer can have.
    let most: Vec<_> = (0..64).map(|number| format!("claim-{number}")).collect();
    let most = vec![json!({"claims": most}); 500];
    assert_kind_accepted("TokenIssuer", &[&issuer(&usual), &issuer(&most)]);
}
