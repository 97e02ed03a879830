//! `keywheel check` reads the whole cluster, so each test has its own.

use serde_json::{Value, json};

use super::{mirrored, run_verifier};
use crate::support::*;

const LEADING: [&str; 1] = ["--lease-duration=5s"];
const NO_INJECTION: &str = "pods get no keys injected";

fn whole_cluster(flags: &[&str]) -> Payments {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let payments = Payments::in_sandbox(sandbox, flags);
    payments.apply("{algorithm: ES256}");
    payments.sandbox.keys.wait_ready("SigningKey", "payments");
    payments
}

/// Waits until there is exactly one fault for each phrase, which its message and its fix together have.
#[track_caller]
fn expect_faults(payments: &Payments, phrases: &[&str]) {
    eventually(&format!("the faults {phrases:?}"), || {
        let output = payments.keywheel("check -o json");
        let report: Value = serde_json::from_str(&output.stdout).unwrap();
        let faults =
            report["findings"].as_array().unwrap().iter().filter(|it| it["level"] == "fault");
        let text = |it: &Value| {
            format!("{}: {}", it["message"].as_str().unwrap(), it["fix"].as_str().unwrap())
        };
        let faults: Vec<_> = faults.map(text).collect();
        assert_eq!(output.code, Some(i32::from(!faults.is_empty())));
        let is_expected = faults.len() == phrases.len()
            && faults.iter().zip(phrases).all(|(fault, phrase)| fault.contains(phrase));
        if is_expected { Ok(()) } else { Err(faults) }
    });
}

fn run_signer(namespace: &Namespace, secret: &str) {
    namespace.apply(&format!(
        "{{apiVersion: v1, kind: Pod, metadata: {{name: {secret}}}, spec: {{containers: [{{name: app, image: app}}],
           volumes: [{{name: key, secret: {{secretName: {secret}}}}}]}}}}"
    ));
}

#[test]
fn each_fault_is_found_with_its_fix_and_goes_when_that_is_done() {
    let mut payments = whole_cluster(&LEADING);
    let (home, stranger) = (payments.sandbox.keys.clone(), payments.sandbox.namespace());
    run_signer(&home, "payments-signer");
    run_signer(&stranger, "somebody-elses-signer");
    let said = payments.keywheel("check").ok();
    let injection = if home.cluster.can_inject() { "pod injection is off" } else { NO_INJECTION };
    assert_says(&said, &["ok the CRDs are those of", "leads in", injection, "Found 0 faults."]);

    run_verifier(&payments, &stranger, "api", "{}");
    run_signer(&stranger, "payments-signer");
    let consent = format!(
        "kubectl label namespace {} {}=true",
        stranger.name,
        payments.sandbox.trust_label()
    );
    expect_faults(
        &payments,
        &[&consent, &format!("exists only in {}: run the signer in", home.name)],
    );

    stranger.label(&payments.sandbox.trust_label(), Some("true"));
    let mut copied = home.get("secret", "payments-signer").unwrap();
    let metadata = copied["metadata"].take();
    copied["metadata"] = ["name", "labels", "annotations"]
        .map(|it| (it, metadata[it].clone()))
        .into_iter()
        .collect();
    stranger.apply(&copied.to_string());
    expect_faults(
        &payments,
        &[&format!("has a copy of the private key of {}/payments", home.name)],
    );

    stranger.delete("secret", "payments-signer");
    stranger.delete("pod", "payments-signer");
    home.delete("SigningKey", "payments");
    expect_faults(
        &payments,
        &[&format!("destroy them with `keywheel purge payments -n {}`", home.name)],
    );
    let told = payments.keywheel("check").stdout;
    let declined = home.cluster.terminal(advised(&told, "keywheel purge")).feed("n\n");
    assert_says(&declined.stdout, &["payments-keyring", "nothing was changed"]);
    payments.apply("{algorithm: ES256}");
    expect_faults(&payments, &[]);

    let refused = home.user_with("view").keywheel("check");
    assert_eq!(refused.code, Some(1));
    assert_says(&refused.stdout, &["FAULT could not check the signers and private keys"]);

    let crd = "signingkeys.keywheel.dev";
    let mut older = home.get("CustomResourceDefinition", crd).unwrap();
    let fields = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties";
    older.pointer_mut(fields).unwrap().as_object_mut().unwrap().remove("outputMetadata");
    home.cluster.api.put(&home.path("CustomResourceDefinition", crd), &older).unwrap();
    payments.controller.kill();
    expect_faults(
        &payments,
        &["drops fields such as spec.outputMetadata", "no controller holds the Lease"],
    );
}

#[test]
fn there_is_no_all_clear_for_a_revoked_key_a_copy_by_hand_or_a_key_that_is_left_out() {
    let mut payments = whole_cluster(&LEADING);
    let (home, stranger) = (payments.sandbox.keys.clone(), payments.sandbox.namespace());
    let set = payments.key_set();
    payments.jwks();
    let freeze = payments.consumer.freeze("configmap", &set);
    home.patch(
        "SigningKey",
        "payments",
        json!({"spec": {"revoked": [payments.signing_kid(), "typo"]}}),
    );
    expect_faults(
        &payments,
        &[&format!("{}/{set} still holds a revoked key", payments.consumer.name)],
    );
    drop(freeze);
    expect_faults(&payments, &[]);
    assert_says(&payments.keywheel("check").ok(), &["payments has the warning UnknownKid"]);

    stranger.apply(&format!("{{apiVersion: v1, kind: ConfigMap, metadata: {{name: {set}}}}}"));
    run_verifier(&payments, &stranger, "api", "{}");
    expect_faults(&payments, &["is not kept current, as the namespace has not consented"]);
    stranger.label(&payments.sandbox.trust_label(), Some("true"));
    expect_faults(&payments, &["Keywheel did not make its ConfigMap"]);
    stranger.delete("configmap", &set);
    expect_faults(&payments, &[]);

    payments.controller = payments.sandbox.controller(&[LEADING[0], "--key-namespaces=default"]);
    expect_faults(&payments, &["Add that to the chart's keyNamespaces"]);
    assert_eq!(payments.keywheel("status payments -o json").json()["state"], "NoController");
}

#[test]
fn a_mirror_is_a_fault_when_it_is_stalled_long_stale_or_deleted_and_so_is_a_missing_crd() {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let mut payments = mirrored(Payments::in_sandbox(sandbox, &LEADING));
    let home = payments.sandbox.keys.clone();
    run_verifier(&payments, &payments.consumer, "api", "{}");
    expect_faults(&payments, &[]);
    assert_says(&payments.keywheel("check").ok(), &["ok 1 KeyMirror, none in trouble"]);

    home.apply(
        "{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {name: staff},
          spec: {issuer: 'http://127.0.0.1:1'}}",
    );
    expect_faults(&payments, &["staff is UrlNotGranted"]);
    home.delete("KeyMirror", "staff");

    payments.controller.kill();
    let no_leader = "no controller holds the Lease";
    let ready = condition(&home.get("KeyMirror", "payments").unwrap(), "Ready").clone();
    let mut failing = ready.clone();
    (failing["type"], failing["reason"]) = ("Reconciling".into(), "FetchFailed".into());
    let stale_for = |minutes| {
        let since = jiff::Timestamp::now() - jiff::SignedDuration::from_mins(minutes);
        let status = json!({"conditions": [ready, failing], "staleSince": since.to_string()});
        home.patch("KeyMirror", "payments/status", json!({"status": status}));
    };
    stale_for(1);
    expect_faults(&payments, &[no_leader]);
    stale_for(16);
    expect_faults(&payments, &[no_leader, "payments is FetchFailed"]);

    let left = "has left its key set";
    home.delete("KeyMirror", "payments");
    expect_faults(&payments, &[no_leader, left]);

    home.kubectl(&["delete", "crd", "keymirrors.keywheel.dev"]).run().ok();
    expect_faults(&payments, &["keymirrors.keywheel.dev is missing", no_leader, left]);
    payments.keywheel("purge payments --yes").ok();
    payments.apply("{}");
    let listing = payments.keywheel("status -o json");
    assert_eq!(listing.stderr, "");
    assert_eq!(listing.json()["mirrors"], json!([]));
    assert_says(&payments.keywheel("status payments").ok(), &["SigningKey:"]);
}

#[test]
fn a_server_outside_the_cluster_is_asked_whether_it_answers_as_the_controller_says() {
    let payments = whole_cluster(&LEADING);
    let sandbox = &payments.sandbox;
    sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    expect_faults(&payments, &["none answers for"]);

    let server = sandbox.server(&["--public-url=https://elsewhere.test"]);
    expect_faults(
        &payments,
        &["the daemons disagree, as the server calls it \"https://elsewhere.test/"],
    );

    drop(server);
    let _server = sandbox.server(&[]);
    expect_faults(&payments, &[]);
    let dead_proxy = format!("http://127.0.0.1:{}", free_port());
    sandbox.keys.keywheel(&["check"]).env("HTTP_PROXY", dead_proxy).env("NO_PROXY", "").run().ok();
}

#[test]
fn a_key_with_a_value_from_a_later_release_is_named_and_does_not_pass_for_deleted() {
    let payments = whole_cluster(&LEADING);
    let (home, crd) = (&payments.sandbox.keys, "signingkeys.keywheel.dev");
    let mut later = home.get("CustomResourceDefinition", crd).unwrap();
    let algorithm = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/algorithm";
    later.pointer_mut(algorithm).unwrap()["enum"].as_array_mut().unwrap().push("ML-DSA".into());
    home.cluster.api.put(&home.path("CustomResourceDefinition", crd), &later).unwrap();
    let (path, change) =
        (home.path("SigningKey", "payments"), json!({"spec": {"algorithm": "ML-DSA"}}));
    eventually("the later CRD", || home.cluster.api.patch(&path, &change));

    let named = format!("cannot read SigningKey {}/payments", home.name);
    expect_faults(&payments, &["has other rules than", &named]);
    assert_says(&payments.keywheel("status -A").failure(), &[&named, "same version"]);
}

#[test]
fn the_charts_pods_and_routes_are_checked_and_no_upgrade_cuts_an_issuer_off() {
    let prefix = "https://id.test";
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let (home, system) = (sandbox.keys.clone(), sandbox.system.clone());
    let granted = format!("--issuer-prefix={}={prefix}", home.name);
    let payments = Payments::in_sandbox(sandbox, &[LEADING[0], &granted]);
    payments.sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    home.patch("TokenIssuer", "payments", json!({"spec": {"issuer": format!("{prefix}/shop")}}));
    home.wait_ready("TokenIssuer", "payments");
    let install = |more: &str| {
        let usual =
            "admission.guard=false,ingress.enabled=true,server.replicas=1,controller.replicas=1";
        home.cluster.helm_install(
            &system.name,
            &format!("{usual},issuerPrefixes.{}={{{prefix}}}{more}", home.name),
        )
    };

    install("").ok();
    expect_faults(
        &payments,
        &["0 of 1 server ready", "add https://id.test/shop to the chart's routes.issuers"],
    );

    for pod in system.list("pod") {
        let ready = json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}});
        system.patch(
            "pod",
            &format!("{}/status", pod["metadata"]["name"].as_str().unwrap()),
            ready,
        );
    }
    install(",routes.wholeHosts={id.test}").ok();
    expect_faults(&payments, &[]);
    let injection = if home.cluster.can_inject() { "injection is on" } else { NO_INJECTION };
    assert_says(&payments.keywheel("check").ok(), &["1 of 1 server ready", "agree", injection]);

    assert_says(&install("").failure(), &["would cut off the issuer https://id.test/shop"]);
    install(",routes.issuers={https://id.test/shop},server.extraArgs={--issuer-prefix=a=https://a.test}").ok();
    expect_faults(&payments, &["--issuer-prefix=a=https://a.test"]);
}
