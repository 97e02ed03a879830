//! Objects that are far larger than they should be.

use serde_json::{Map, Value, json};

use crate::controller::STILL;
use crate::support::{Payments, Role, assert_says, condition, eventually, kids, throughout};

#[test]
fn a_file_of_tiny_entries_is_refused_and_not_read_again_until_it_changes() {
    let payments = Payments::absent();
    let zeros = json!({"keys": vec![0; 490_000]}).to_string();
    payments.home().put_secret("legacy", &[("keys", zeros.as_bytes())]);
    payments.apply("{algorithm: ES256, import: {secretRef: {name: legacy}}}");
    payments.wait_stalled("ImportFailed");
    assert_says(&payments.resource()["status"].to_string(), &["over 65536 values"]);

    let reads = || {
        let requests = payments.sandbox.requests(Role::Controller);
        requests.iter().filter(|it| it.verb == "get" && it.name == "legacy").count()
    };
    // The watch of the Secret causes one more pass when it starts. A backoff would cause six in this time.
    let before = reads();
    throughout(25, "the file is left alone", || reads() <= before + 1);
    payments.home().put_secret("legacy", &[("keys", b"{}")]);
    payments.wait_until(|key| key["status"].to_string().contains("neither `kty` nor `keys`"));
}

#[test]
fn a_padded_copy_is_repaired_and_keeps_the_labels_that_are_too_many_to_cache() {
    let payments = Payments::with(STILL);
    let jwks = payments.jwks();
    let key = &jwks.parse::<Value>().unwrap()["keys"][0];
    let labels: Map<_, _> = (0..2_000).map(|number| (format!("l{number}"), "".into())).collect();
    let padded = json!({"keys": vec![key; 2_000]}).to_string();
    let patch = json!({"metadata": {"labels": labels}, "data": {"jwks.json": padded}});
    payments.consumer.patch("configmap", &payments.key_set(), patch);

    eventually("the repair", || payments.jwks() == jwks);
    let copy = payments.consumer.get("configmap", &payments.key_set()).unwrap();
    assert!(labels.keys().all(|label| copy["metadata"]["labels"][label] == ""));
}

#[test]
fn a_revoked_key_is_not_called_gone_while_a_set_is_too_large_to_search() {
    let payments = Payments::with(STILL);
    let (jwks, stranger) = (payments.jwks(), payments.sandbox.namespace());
    let data = json!({"jwks.json": jwks.clone() + &" ".repeat(300_000)});
    let metadata = json!({"name": payments.key_set()});
    stranger.apply(
        &json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data})
            .to_string(),
    );
    payments.change_spec(json!({"revoked": kids(&jwks)}));
    let key = payments.wait_until(|key| key["status"]["revoked"][1].is_string());
    assert_eq!(key["status"]["lingering"][0]["namespace"], *stranger.name);
}

#[test]
fn a_selector_that_is_too_large_is_named_and_takes_no_copy_away() {
    let payments = Payments::with(STILL);
    let term = json!({"key": "team", "operator": "In", "values": vec!["a"; 100_000]});
    payments.change_spec(json!({"publish": {"namespaceSelector": {"matchExpressions": [term]}}}));
    payments.wait_stalled("InvalidSpec");
    let message = condition(&payments.resource(), "Stalled")["message"].to_string();
    assert_says(&message, &["namespaceSelector", "over 262144 bytes"]);
    assert!(payments.consumer.get("configmap", &payments.key_set()).is_some());
}
