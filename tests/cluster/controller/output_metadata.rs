//! `spec.outputMetadata`, under policies that demand a label or refuse one.

use std::time::Instant;

use serde_json::{Value, json};

use super::STILL;
use crate::support::{Payments, assert_says, condition, eventually, throughout};

const LABELLED: &str = "{algorithm: ES256, outputMetadata: {labels: {team: shop}}}";

impl Payments {
    /// The metadata of the keyring, the signer Secret, the source set and the copy.
    fn all_metadata(&self) -> [Value; 4] {
        let (home, set) = (self.home(), self.key_set());
        let secrets = ["payments-keyring", "payments-signer"].map(|name| home.get("secret", name));
        let [keyring, signer] = secrets;
        [keyring, signer, home.get("configmap", &set), self.consumer.get("configmap", &set)]
            .map(|object| object.unwrap_or_default()["metadata"].take())
    }

    #[track_caller]
    fn wait_for_metadata(&self, check: impl Fn(&Value) -> bool) {
        eventually("the metadata", || {
            let all = self.all_metadata();
            if all.iter().all(&check) { Ok(()) } else { Err(json!(all)) }
        });
    }

    /// From now on, Secrets and ConfigMaps here need one of these values for the label `team`.
    fn demand_team(&self, teams: &str) {
        let (home, api) = (self.home(), &self.sandbox.cluster.api);
        let (name, consumer) = (&home.name, &self.consumer.name);
        home.apply(&format!(
            r#"
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {{name: {name}}}
spec:
  matchConstraints:
    namespaceSelector:
      matchExpressions: [{{key: kubernetes.io/metadata.name, operator: In, values: [{name}, {consumer}]}}]
    resourceRules:
      - {{apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [secrets, configmaps]}}
  validations:
    - {{message: name a known team, expression: "object.metadata.?labels.team.orValue('') in {teams}"}}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {{name: {name}}}
spec: {{policyName: {name}, validationActions: [Deny]}}
"#
        ));
        let path = format!("{}?dryRun=All", api.collection("configmap", name));
        eventually("the policy", || api.post(&path, &json!({"metadata": {"name": "a"}})).is_err());
    }
}

#[test]
fn under_a_policy_that_demands_a_label_keys_are_made_rotated_and_made_again() {
    let payments = Payments::absent();
    payments.demand_team("['shop']");
    payments.apply(STILL);
    assert_says(&payments.wait_for_reason("Ready", "WriteFailed"), &["name a known team"]);

    payments.apply(LABELLED);
    payments.wait_untroubled();
    payments.consumer.patch("configmap", &payments.key_set(), json!({"immutable": true}));
    let kid = payments.force_rotation();
    eventually("the new key to sign", || payments.signing_kid() == kid);
    payments.home().delete("secret", "payments-signer");
    payments.consumer.wait_for("configmap", &payments.key_set(), |set| set["immutable"].is_null());
    payments.wait_for_metadata(|metadata| metadata["labels"]["team"] == "shop");
}

#[test]
fn keys_from_before_such_a_policy_rotate_again_once_the_label_is_in_the_spec() {
    let payments = Payments::with(STILL);
    let next = payments.kid_in_phase("Next");
    payments.demand_team("['shop']");
    payments.request("rotate", "force:1");
    payments.wait_for_reason("Ready", "WriteFailed");

    payments.apply(LABELLED);

    payments.wait_until(|key| key["status"]["activeKid"] == next);
    payments.wait_untroubled();
}

#[test]
fn an_entry_is_changed_repaired_and_removed_and_other_tools_entries_stay() {
    let payments = Payments::with(LABELLED);
    let (set, kids) = (payments.key_set(), payments.published_kids());
    let foreign = json!({"metadata": {"labels": {"theirs": "a", "team": "edited"}}});
    payments.consumer.patch("configmap", &set, foreign.clone());
    payments.home().patch("secret", "payments-keyring", foreign);
    payments.wait_for_metadata(|metadata| metadata["labels"]["team"] == "shop");

    let entries =
        json!({"labels": {"team": null, "tier": ""}, "annotations": {"a.test/b": "c,\n"}});
    payments.change_spec(json!({"outputMetadata": entries}));
    payments.wait_for_metadata(|it| {
        (&it["labels"]["team"], &it["labels"]["tier"], &it["annotations"]["a.test/b"])
            == (&Value::Null, &json!(""), &json!("c,\n"))
    });
    payments.wait_untroubled();
    let versions = payments.output_versions();
    throughout(2, "nothing is written", || payments.output_versions() == versions);

    payments.change_spec(json!({"outputMetadata": null}));
    payments.wait_for_metadata(|it| {
        ["tier", "a.test", "output-"]
            .iter()
            .all(|name| !format!("{}{}", it["labels"], it["annotations"]).contains(name))
    });
    let [keyring, .., copy] = payments.all_metadata();
    assert_eq!([&keyring["labels"]["theirs"], &copy["labels"]["theirs"]], ["a", "a"]);
    assert_eq!(payments.published_kids(), kids);
}

#[test]
fn a_label_that_is_refused_is_a_warning_and_holds_back_no_revocation() {
    let payments = Payments::with(LABELLED);
    payments.demand_team("['shop']");
    payments.change_spec(json!({"outputMetadata": {"labels": {"team": "typo"}}}));
    let warned = payments.wait_until(|key| {
        key["status"]["warnings"][0]["message"]
            .as_str()
            .is_some_and(|it| it.contains("reached 4 of"))
    });
    assert_eq!(warned["status"]["warnings"][0]["reason"], "OutputMetadataFailed");
    assert_says(
        &warned["status"]["warnings"].to_string(),
        &["payments-keyring", "name a known team"],
    );
    assert_eq!(condition(&warned, "Ready")["status"], "True");

    payments.home().delete("secret", "payments-signer");
    payments.consumer.patch("configmap", &payments.key_set(), json!({"immutable": true}));
    payments.keywheel("revoke payments --yes").ok();

    payments.wait_untroubled();
    payments.wait_for_metadata(|metadata| metadata["labels"]["team"] == "shop");
    payments.apply(LABELLED);
    payments.wait_until(|key| key["status"]["warnings"].is_null());
}

#[test]
fn a_mutating_policy_that_undoes_each_write_starts_no_loop() {
    let payments = Payments::with(STILL);
    let (api, name) = (&payments.sandbox.cluster.api, &payments.consumer.name);
    payments.consumer.apply(&format!(
        r#"
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {{name: {name}}}
spec:
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints:
    namespaceSelector: {{matchLabels: {{kubernetes.io/metadata.name: {name}}}}}
    resourceRules: [{{apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [configmaps]}}]
  mutations:
    - patchType: ApplyConfiguration
      applyConfiguration:
        expression: "Object{{metadata: Object.metadata{{labels: {{'team': 'v' + oldObject.metadata.resourceVersion}}}}}}"
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {{name: {name}}}
spec: {{policyName: {name}}}
"#
    ));
    let path = format!("{}?dryRun=All", payments.consumer.path("configmap", &payments.key_set()));
    eventually("the policy", || {
        api.patch(&path, &json!({})).unwrap()["metadata"]["labels"]["team"].is_string()
    });

    let started = Instant::now();
    payments.apply(LABELLED);
    payments.wait_until(|key| key["status"]["warnings"][0]["reason"] == "OutputMetadataFailed");
    // The pause doubles from a second. Each of the two sets was also created, and labelled once.
    throughout(5, "the writes are paced", || {
        let writes =
            payments.sandbox.writes().iter().filter(|it| it.resource == "configmaps").count();
        writes as u64 <= 5 + started.elapsed().as_secs()
    });
    payments.consumer.delete("MutatingAdmissionPolicyBinding", name);
    payments.wait_for_metadata(|metadata| metadata["labels"]["team"] == "shop");
}

#[test]
fn keywheels_own_names_and_what_kubernetes_would_refuse_are_refused_at_once() {
    let payments = Payments::absent();
    let many: Value = (0..33).map(|number| (format!("a{number}"), "")).collect();
    for (metadata, saying) in [
        (json!({"labels": {"keywheel.dev/role": "copy"}}), "cannot be overridden"),
        (json!({"labels": {"app.kubernetes.io/managed-by": "Helm"}}), "cannot be overridden"),
        (json!({"annotations": {"keywheel.dev/revoked": "a"}}), "cannot be overridden"),
        (json!({"labels": {"a,b": "c"}}), "that Kubernetes allows"),
        (json!({"annotations": {format!("{}/a", "a".repeat(254)): ""}}), "that Kubernetes allows"),
        (json!({"labels": {"team": "two words"}}), "outputMetadata.labels.team"),
        (json!({"annotations": {"a": "é".repeat(4_096)}}), "at most 8192 bytes"),
        (json!({"labels": many}), "at most 32"),
    ] {
        let key = json!({
            "apiVersion": "keywheel.dev/v1",
            "kind": "SigningKey",
            "metadata": {"name": "payments"},
            "spec": {"outputMetadata": metadata},
        });
        assert_says(&payments.home().try_apply(&key.to_string()).unwrap_err().message, &[saying]);
    }
}
