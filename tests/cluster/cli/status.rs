use serde_json::json;

use super::run_verifier;
use crate::support::{Cluster, Namespace, Payments, Run, Sandbox, assert_says, eventually};

const KEY: &str = "{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: payments}}";

#[test]
fn the_table_the_timeline_and_the_json_show_the_keys_and_their_consumers() {
    let payments = Payments::with("{algorithm: ES256}");
    let (home, app) = (&payments.sandbox.keys.name, &payments.consumer.name);
    let first = payments.signing_kid();
    payments.keywheel("rotate payments --force --wait").ok();
    payments.wait_until(|key| key["status"]["keys"][0]["retiresAt"].is_string());
    run_verifier(&payments, &payments.consumer, "api", "{keywheel.dev/reload: restart}");
    let active = payments.signing_kid();

    let row = format!("{home} payments Ready ES256 {active} in ");
    for listing in ["status", "status -A", "status payments -A"] {
        assert_says(&payments.keywheel(listing).ok(), &[&row, "1/1 1"]);
    }
    assert_says(
        &payments.keywheel("status payments").ok(),
        &[
            &format!("Retiring {first} ES256"),
            &format!("Active {active} ES256"),
            "Waiting for:",
            "1 of 1 copies current",
            &format!("{app} api public keys is restarted"),
        ],
    );
    let one = payments.keywheel("status payments -o json").json();
    assert_eq!(one["activeKid"], active);
    assert_eq!(
        one["consumers"],
        json!([{"namespace": app, "pod": "api", "owner": null, "signs": false, "verifies": true, "readsOnce": true, "labelled": true}])
    );
    assert_eq!(payments.keywheel("status -o json").json()["items"][0]["keys"], one["keys"]);
}

#[test]
fn the_keys_issuer_and_its_clients_are_shown() {
    let payments = Payments::absent();
    let (sandbox, home) = (&payments.sandbox, &payments.sandbox.keys);
    let issuer = sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    sandbox.add_client(&issuer, "team", &json!({"serviceAccount": {"name": "*"}}));
    home.wait_ready("TokenIssuer", "payments");

    assert_says(
        &payments.keywheel("status payments").ok(),
        &[
            &format!("TokenIssuer: payments State: Ready URL: {}", issuer.url),
            "billing Secret payments-client wallet wallet.read wallet.debit",
            &format!("team ServiceAccount {}/* wallet", home.name),
        ],
    );
    let shown = payments.keywheel("status -o json").json()["items"][0]["issuers"][0].take();
    assert_eq!(
        [
            &shown["url"],
            &shown["state"],
            &shown["clients"][1]["id"],
            &shown["clients"][1]["method"]
        ],
        [&issuer.url, "Ready", "team", "serviceAccount"]
    );
}

#[test]
fn a_key_is_not_ready_while_no_controller_runs_or_can_be_seen_to() {
    let mut payments = Payments::in_sandbox(Sandbox::new(), &["--lease-duration=3s"]);
    let (home, system) = (payments.sandbox.keys.clone(), payments.sandbox.system.clone());
    payments.sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    home.wait_ready("TokenIssuer", "payments");
    let viewer = home.user_with("view");
    let wait_for = |state: &str| {
        eventually(state, || viewer.keywheel("status payments -o json").json()["state"] == state);
    };
    wait_for("Ready");

    payments.controller.kill();
    wait_for("NoController");
    let table = viewer.keywheel("status").ok();
    assert_says(
        &table,
        &["payments NoController", &format!("kubectl get pods -n {}", system.name)],
    );
    system.cluster.follow(&table, "kubectl get pods").ok();
    let both = table + &viewer.keywheel("status payments").ok();
    assert!(!both.contains("Ready"), "{both}");

    payments.controller.restart();
    wait_for("Ready");
    system.delete("RoleBinding", &format!("{}-lease-reader", system.name));
    wait_for("ControllerUnknown");
}

#[test]
fn the_table_gives_the_algorithm_of_the_key_that_signs() {
    let payments = Payments::with("{algorithm: ES256}");
    payments.apply("{algorithm: EdDSA}");
    payments.sandbox.keys.wait_ready("SigningKey", "payments");

    assert_says(&payments.keywheel("status").ok(), &[&format!("ES256 {}", payments.signing_kid())]);
}

#[test]
fn a_pod_with_no_label_is_told_from_one_that_keywheel_watches() {
    let payments = Payments::with("{algorithm: ES256}");
    run_verifier(&payments, &payments.consumer, "plain", "{}");
    run_verifier(&payments, &payments.consumer, "watching", "{keywheel.dev/reload: watch}");

    assert_says(
        &payments.keywheel("status payments").ok(),
        &[
            "plain public keys unknown: it has no Keywheel label",
            "watching public keys must read them again",
        ],
    );
}

#[test]
fn an_empty_listing_speaks_of_a_name_only_if_one_was_given() {
    let namespace = Namespace::fresh(&Cluster::private(), "cli");
    let said = |args: &[&str]| namespace.keywheel(args).run().stderr;

    assert_says(&said(&["status", "-A"]), &["The cluster has no SigningKey."]);
    assert_says(&said(&["status", "orders", "-A"]), &["No namespace has a SigningKey orders."]);
}

#[test]
fn a_pod_that_lacks_its_keys_is_listed_with_the_cause() {
    let payments = Payments::with("{algorithm: ES256}");
    let (home, stranger) = (&payments.sandbox.keys.name, payments.sandbox.namespace());
    run_verifier(&payments, &stranger, "unconsented", "{}");
    for (pod, wish) in [("uninjected", "payments"), ("mistyped", "paymnets")] {
        payments.consumer.apply(&format!(
            "{{apiVersion: v1, kind: Pod, spec: {{containers: [{{name: app, image: app}}]}},
              metadata: {{name: {pod}, annotations: {{keywheel.dev/trust: {home}/{wish}}}}}}}"
        ));
    }

    let remedy =
        format!("kubectl label namespace {} trust.keywheel.dev/{home}=true", stranger.name);
    let cause = match stranger.cluster.can_inject() {
        true => "the pod needs the label",
        false => "injection needs Kubernetes 1.36",
    };
    assert_says(
        &payments.keywheel("status").ok(),
        &[
            &remedy,
            &format!("uninjected {home}/payments nothing was injected: {cause}"),
            &format!("mistyped {home}/paymnets there is no SigningKey"),
        ],
    );
    // The team that owns the pod has no SigningKey of its own.
    let told = stranger.keywheel(&["status"]).run().ok();
    stranger.label(&payments.sandbox.trust_label(), Some("false"));
    stranger.cluster.follow(&told, &remedy).ok();
    stranger.wait_for("configmap", &payments.key_set(), |_| true);
}

#[test]
fn a_key_that_no_controller_has_seen_says_where_to_look() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(KEY);

    for args in [&["status"][..], &["status", "payments"]] {
        assert_says(&namespace.keywheel(args).run().ok(), &["Pending", "keyNamespaces"]);
    }
}

#[test]
fn there_is_colour_on_a_terminal_but_not_in_a_pipe_or_with_no_color() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(KEY);
    let is_coloured = |before: &str, after: &str| {
        let line = format!("{before} keywheel status -n {} {after}", namespace.name);
        let shown = namespace.cluster.terminal(&line).run().ok();
        assert_says(&shown, &["payments"]);
        shown.contains('\x1b')
    };

    assert!(is_coloured("", ""));
    assert!(!is_coloured("NO_COLOR=1", ""));
    assert!(!is_coloured("", "| cat"));
    assert!(!is_coloured("", "-o json"));
}

#[test]
fn escape_codes_in_the_cluster_reach_a_terminal_as_text() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(KEY);
    let kid = "old\x1b[2J\u{9b}key";
    namespace.patch(
        "SigningKey",
        "payments/status",
        json!({"status": {"activeKid": kid, "revoked": [kid]}}),
    );

    for name in ["", "payments"] {
        let line = format!("keywheel status {name} -n {}", namespace.name);
        assert_says(&namespace.cluster.terminal(&line).run().ok(), &[r"old\u001b[2J\u009bkey"]);
    }
    let json = namespace.keywheel(&["status", "payments", "-o", "json"]).run().json();
    assert_eq!(json["activeKid"], kid);
}

#[test]
fn it_works_as_a_kubectl_plugin() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(KEY);
    let folder = tempfile::tempdir().unwrap();
    let script = format!(
        r#"ln -s "$(command -v keywheel)" kubectl-keywheel
           PATH=$PWD:$PATH kubectl keywheel status payments -n {} --context local -o json"#,
        namespace.name
    );

    let report = namespace.cluster.shell(&script).current_dir(&folder).run().json();

    assert_eq!(report["namespace"], namespace.name);
}

#[test]
fn a_user_who_may_not_list_pods_still_sees_the_keys_and_is_told_what_is_left_out() {
    let namespace = Namespace::fresh(&Cluster::shared(), "cli");
    namespace.apply(KEY);
    namespace.apply(
        "{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {name: keys-only},
          rules: [{apiGroups: [keywheel.dev], resources: [signingkeys], verbs: [get]}]}",
    );

    let output = namespace.user_with("keys-only").keywheel("status payments -o json");

    assert_says(&output.stderr, &["No pods are shown", "cannot list resource"]);
    assert_eq!(output.json().get("consumers"), Some(&json!(null)));
}
