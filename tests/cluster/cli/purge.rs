use serde_json::json;

use crate::support::{Payments, assert_says};

#[test]
fn it_deletes_what_keywheel_made_once_the_resource_is_gone_and_the_user_agrees() {
    let mut payments = Payments::with("{algorithm: ES256}");
    payments.controller.kill();
    let (keys, set) = (&payments.sandbox.keys, payments.key_set());
    let stranger = payments.sandbox.namespace();
    stranger.apply(&format!("{{apiVersion: v1, kind: ConfigMap, metadata: {{name: {set}}}}}"));
    let ours = [
        (keys, "secret", "payments-keyring"),
        (keys, "secret", "payments-signer"),
        (keys, "configmap", &set),
        (&payments.consumer, "configmap", &set),
    ];
    let left = || ours.iter().filter_map(|(place, kind, name)| place.get(kind, name)).count();

    let refusal = payments.keywheel("purge payments --yes").failure();
    keys.cluster.follow(&refusal, "kubectl delete signingkey").ok();
    assert_says(&payments.keywheel("purge payments").failure(), &["payments-keyring", "--yes"]);
    assert_eq!(left(), 4);

    assert_says(&payments.keywheel("purge payments --yes").ok(), &["deleted 4 objects"]);
    assert_eq!(left(), 0);
    assert!(stranger.get("configmap", &set).is_some());
    assert_says(&payments.keywheel("purge payments --yes").failure(), &["holds nothing"]);
}

#[test]
fn the_keyring_is_kept_if_a_copy_cannot_be_deleted() {
    let payments = Payments::with("{algorithm: ES256}");
    let keys = &payments.sandbox.keys;
    let user = keys.user_with("cluster-admin");
    keys.delete("SigningKey", "payments");
    let _freeze = payments.consumer.freeze("configmap", &payments.key_set());

    let error = user.keywheel("purge payments --yes").failure();

    assert_says(&error, &["the keyring is kept", &payments.consumer.name]);
    assert!(keys.get("secret", "payments-keyring").is_some());
}

#[test]
fn the_keyring_is_kept_while_a_finalizer_holds_a_copy() {
    let payments = Payments::with("{algorithm: ES256}");
    let keys = &payments.sandbox.keys;
    let set_finalizers = |finalizers: &[&str]| {
        let patch = json!({"metadata": {"finalizers": finalizers}});
        payments.consumer.patch("configmap", &payments.key_set(), patch);
    };
    keys.delete("SigningKey", "payments");
    set_finalizers(&["example.com/hold"]);

    let error = payments.keywheel("purge payments --yes").failure();

    assert_says(&error, &["the keyring is kept", &payments.consumer.name, "example.com/hold"]);
    assert!(keys.get("secret", "payments-keyring").is_some());
    set_finalizers(&[]);
    payments.keywheel("purge payments --yes").ok();
    assert!(keys.list("secret").is_empty());
}
