//! The commands on a KeyMirror, alone and beside a SigningKey of its name.

use serde_json::json;

use super::{apply_mirror, mirrored, run_verifier};
use crate::support::*;

const KEY: &str = "{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: orders}}";
const STAFF: &str = "{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {name: staff},
    spec: {issuer: 'https://sso.test'}}";

fn wait_name_taken(payments: &Payments, kind: &str) {
    let keys = &payments.sandbox.keys;
    keys.wait_for(kind, "payments", |it| condition(it, "Stalled")["reason"] == "NameTaken");
}

#[test]
fn status_shows_a_mirrors_keys_copies_and_pods() {
    let payments = mirrored(Payments::absent());
    let (home, app) = (&payments.sandbox.keys.name, &payments.consumer.name);
    run_verifier(&payments, &payments.consumer, "api", "{keywheel.dev/reload: watch}");

    for listing in ["status", "status -A", "status payments -A"] {
        let output = payments.keywheel(listing);
        assert!(!output.stderr.contains("no SigningKey"), "{output:?}");
        assert_says(&output.ok(), &[&format!("{home} payments Ready 1/1"), "- 1/1 1 spec.jwks"]);
    }
    assert_says(
        &payments.keywheel("status payments").ok(),
        &[
            &format!("KeyMirror: {home}/payments State: Ready Issuer: https://partner.test"),
            "Keys from: spec.jwks Last change:",
            "1 of 1 copies current Skipped keys:",
            "KID yes",
            "partner-1",
            &format!("{app} api public keys must read them again"),
        ],
    );
    let one = payments.keywheel("status payments -o json").json();
    assert_eq!([&one["kind"], &one["keys"][0]["kid"]], ["KeyMirror", "partner-1"]);
    assert_eq!([&one["consumers"][0]["pod"], &one["unservedPods"]], [&json!("api"), &json!([])]);
    let all = payments.keywheel("status -o json").json();
    assert_eq!([&all["items"], &all["mirrors"][0]["keys"]], [&json!([]), &one["keys"]]);
}

#[test]
fn a_federated_client_is_shown_with_its_mirror_and_subject() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &json!({}));
    sandbox.add_client(&issuer, "ci", &json!({"federated": {"mirror": "forge", "subject": "job"}}));

    let shown = sandbox.keys.keywheel(&["status", "payments"]).run().ok();

    assert_says(&shown, &["ci KeyMirror forge as job"]);
}

#[test]
fn a_pod_that_lacks_a_mirrors_keys_is_told_the_real_cause() {
    let payments = mirrored(Payments::absent());
    run_verifier(&payments, &payments.sandbox.namespace(), "unconsented", "{}");

    assert_says(&payments.keywheel("status").ok(), &["the namespace has not consented"]);
}

#[test]
fn a_stale_mirror_shows_its_age_and_no_kid_can_pass_for_a_row_or_move_the_cursor() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(STAFF);
    let kid = "a\x1b[2J\u{2028}\nyes RS256 forged";
    let key = json!({"kid": kid, "thumbprint": "t", "confirmed": false});
    let status = json!({"keys": [key], "skipped": [kid], "staleSince": "2020-01-01T00:00:00Z"});
    namespace.patch("KeyMirror", "staff/status", json!({"status": status}));

    let shown = namespace.keywheel(&["status", "staff"]).run().ok();

    assert_says(
        &shown,
        &[
            "Keys from: https://sso.test, every 30s Stale since: 2020-01-01T00:00:00Z (",
            r"not yet - t a\u001b[2J\u2028 yes RS256 forged",
        ],
    );
    assert!(!shown.contains("\nyes") && !shown.contains('\x1b'), "{shown}");
    let json = namespace.keywheel(&["status", "staff", "-o", "json"]).run().json();
    assert_eq!(json["keys"][0]["kid"], kid);
}

#[test]
fn refresh_has_nudged_a_mirrors_pods_when_it_returns() {
    let payments = mirrored(Payments::absent());
    run_verifier(&payments, &payments.consumer, "api", "{keywheel.dev/reload: watch}");

    let said = payments.keywheel("refresh payments").ok();

    assert_says(&said, &["Refreshed KeyMirror", "1 of 1 copies current"]);
    let pod = payments.consumer.get("pod", "api").unwrap();
    assert!(pod.pointer(pods::REFRESHED_AT).is_some(), "{pod}");
}

#[test]
fn a_command_that_needs_private_keys_says_what_to_do_instead() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(STAFF);
    let fail = |line: &str| namespace.keywheel(&Vec::from_iter(line.split(' '))).run().failure();

    for (line, advice) in [
        ("rotate staff", "Rotate them there"),
        ("revoke staff --yes", "Revoke the key there"),
        ("recover staff --yes", "no keyring"),
        ("history staff", "which key signed when"),
        ("token staff --subject a", "get a token from that issuer"),
    ] {
        assert_says(&fail(line), &["staff is a KeyMirror", advice]);
    }
    assert_says(&fail("status stuff"), &["and no KeyMirror: it has staff"]);
}

#[test]
fn access_to_one_kind_is_enough_for_that_kind() {
    let user_of = |resource: &str| {
        let namespace = Namespace::fresh(&Cluster::shared(), "cli");
        namespace.apply(&format!(
            "{KEY}\n---\n{STAFF}\n---
{{apiVersion: rbac.authorization.k8s.io/v1, kind: Role, metadata: {{name: one}},
  rules: [{{apiGroups: [keywheel.dev], resources: [{resource}], verbs: [get, list]}}]}}"
        ));
        let account = format!("--serviceaccount={}:default", namespace.name);
        namespace.kubectl(&["create", "rolebinding", "one", "--role=one", &account]).run().ok();
        namespace.user()
    };
    let (of_keys, of_mirrors) = (user_of("signingkeys"), user_of("keymirrors"));

    eventually("the key", || of_keys.keywheel("status orders").succeeded());
    let listing = of_keys.keywheel("status -o json");
    assert!(!listing.stderr.contains("keymirrors"), "{listing:?}");
    assert_eq!(listing.json().get("mirrors"), Some(&json!(null)));
    assert_says(&of_keys.keywheel("status staff").failure(), &["you cannot read KeyMirrors"]);
    eventually("the mirror", || of_mirrors.keywheel("status staff").succeeded());
}

#[test]
fn purge_deletes_a_mirrors_sets_only_once_it_is_gone_and_needs_no_secret() {
    let payments = mirrored(Payments::absent());
    let (keys, set) = (&payments.sandbox.keys, payments.key_set());
    keys.apply(
        "{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {name: no-secrets}, rules: [
           {apiGroups: [keywheel.dev], resources: [signingkeys, keymirrors], verbs: [get]},
           {apiGroups: [''], resources: [configmaps], verbs: [list, delete]}]}",
    );
    let user = keys.user_with("no-secrets");
    let left =
        || [keys, &payments.consumer].iter().flat_map(|it| it.get("configmap", &set)).count();

    keys.cluster
        .follow(&user.keywheel("purge payments --yes").failure(), "kubectl delete keymirror")
        .ok();
    assert_eq!(left(), 2);

    assert_says(&user.keywheel("purge payments --yes").ok(), &["deleted 2 objects"]);
    assert_eq!(left(), 0);
}

#[test]
fn a_user_who_cannot_see_whether_a_mirror_exists_purges_none_of_its_sets() {
    let payments = mirrored(Payments::absent());
    payments.sandbox.keys.apply(
        "{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {name: no-mirrors}, rules: [
           {apiGroups: [keywheel.dev], resources: [signingkeys], verbs: [get]},
           {apiGroups: [''], resources: [configmaps, secrets], verbs: [get, list, delete]}]}",
    );

    let error = payments.sandbox.keys.user_with("no-mirrors").keywheel("purge payments --yes");

    assert_says(&error.failure(), &[r#"cannot get resource "keymirrors""#]);
}

#[test]
fn purging_a_deleted_mirror_lets_a_waiting_key_have_the_name() {
    let payments = mirrored(Payments::absent());
    payments.apply("{algorithm: ES256}");
    wait_name_taken(&payments, "SigningKey");

    assert_says(&payments.keywheel("status payments").ok(), &["NameTaken", "KeyMirror:"]);
    let both = payments.keywheel("status payments -o json").json();
    assert_eq!([&both["kind"], &both["mirror"]["state"]], ["SigningKey", "Ready"]);
    assert_says(&payments.keywheel("refresh payments").ok(), &["Refreshed KeyMirror"]);
    assert_says(&payments.keywheel("revoke payments --yes").failure(), &["has published no key"]);
    assert_says(&payments.keywheel("purge payments --yes").failure(), &["still exists"]);

    payments.sandbox.keys.delete("KeyMirror", "payments");
    payments.keywheel("purge payments --yes").ok();

    eventually("the key's copy", || payments.published_kids().contains(&payments.signing_kid()));
}

#[test]
fn purging_a_deleted_key_lets_a_waiting_mirror_have_the_name() {
    let payments = Payments::with("{algorithm: ES256}");
    let keys = &payments.sandbox.keys;
    apply_mirror(&payments);
    wait_name_taken(&payments, "KeyMirror");

    assert_says(&payments.keywheel("refresh payments").ok(), &["Refreshed SigningKey"]);
    assert_says(&payments.keywheel("purge payments --yes").failure(), &["still exists"]);

    keys.delete("SigningKey", "payments");
    assert_says(&payments.keywheel("purge payments --yes").ok(), &["deleted 4 objects"]);

    eventually("the mirror's copy", || payments.published_kids() == ["partner-1"]);
}

#[test]
fn the_restored_keyring_of_a_deleted_key_is_purged_without_the_sets_of_a_living_mirror() {
    let payments = mirrored(Payments::absent());
    let keys = &payments.sandbox.keys;
    keys.apply(
        "{apiVersion: v1, kind: Secret, metadata: {name: payments-keyring,
          labels: {app.kubernetes.io/managed-by: keywheel, keywheel.dev/role: keyring}}}",
    );

    let output = payments.keywheel("purge payments --yes");

    assert!(!output.stderr.contains("ConfigMap"), "{output:?}");
    assert_says(&output.ok(), &["deleted 1 object"]);
    assert!(keys.list("secret").is_empty());
}
