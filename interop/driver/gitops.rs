//! What the health checks in `examples/gitops` make of real objects.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::recipes::built;
use crate::support::pods::{READ_ONCE, template};
use crate::support::{Daemon, LocalKey, Run, Sandbox, condition, free_port, manifests, repository};

const NAME: &str = "payments";
const KINDS: [&str; 2] = ["SigningKey", "TokenIssuer"];

/// Flux's verdict with the example's expressions, and the Argo CD script's.
type Verdicts = [&'static str; 2];
const HEALTHY: Verdicts = ["Current", "Healthy"];
const WAITING: Verdicts = ["InProgress", "Progressing"];
const FAILED: Verdicts = ["Failed", "Degraded"];

#[test]
fn an_object_is_healthy_only_once_its_current_generation_is_ready() {
    let sandbox = Sandbox::new();
    sandbox.issuer(NAME, &json!({}));
    for kind in KINDS {
        assert_judged(&sandbox.keys.get(kind, NAME).unwrap(), WAITING);
    }

    let controller = sandbox.controller(&[]);
    for kind in KINDS {
        assert_judged(&sandbox.keys.wait_ready(kind, NAME), HEALTHY);
    }

    for changed in change_unobserved(&sandbox, controller) {
        assert_eq!(condition(&changed, "Ready")["status"], "True");
        assert_judged(&changed, WAITING);
    }
}

#[test]
fn a_tenants_hold_blocks_flux_only_without_the_expressions() {
    let sandbox = Sandbox::new();
    let set = json!({"configMap": {"name": sandbox.key_set(NAME)}});
    sandbox.consumer().run_pod(template("unrollable", READ_ONCE, set));
    sandbox.issuer(NAME, &json!({"rotation": {"announce": "1s"}}));
    let _controller = sandbox.controller(&[]);
    sandbox.keys.wait_ready("SigningKey", NAME);
    sandbox.keys.annotate("SigningKey", NAME, "keywheel.dev/rotate", "now");

    let held = wait_for(&sandbox, "SigningKey", "Reconciling", "ReadOnceVerifier");

    assert_eq!(flux(&held, &[]), "InProgress");
    assert_judged(&held, HEALTHY);
}

#[test]
fn an_unusable_client_blocks_flux_only_without_the_expressions() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer(NAME, &json!({}));
    sandbox.keys.apply("{apiVersion: v1, kind: Secret, metadata: {name: empty}}");
    sandbox.add_client(&issuer, "reports", &json!({"secret": {"name": "empty"}}));
    let _controller = sandbox.controller(&[]);

    let degraded = wait_for(&sandbox, "TokenIssuer", "Reconciling", "ClientUnusable");

    assert_eq!(flux(&degraded, &[]), "InProgress");
    assert_judged(&degraded, HEALTHY);
}

#[test]
fn an_object_that_is_not_ready_and_is_being_retried_is_waited_for() {
    let sandbox = Sandbox::new();
    sandbox.issuer(NAME, &json!({"certificate": {"caSecretRef": {"name": "absent"}}}));
    let _controller = sandbox.controller(&[]);

    assert_judged(&wait_for(&sandbox, "SigningKey", "Ready", "InputMissing"), WAITING);
    assert_judged(&wait_for(&sandbox, "TokenIssuer", "Ready", "KeyNotReady"), WAITING);
}

#[test]
fn a_stall_fails_the_check_until_the_spec_changes() {
    let (sandbox, controller) = stalled();
    for kind in KINDS {
        assert_judged(&sandbox.keys.get(kind, NAME).unwrap(), FAILED);
    }

    for changed in change_unobserved(&sandbox, controller) {
        assert_eq!(condition(&changed, "Stalled")["status"], "True");
        assert_judged(&changed, WAITING);
    }
}

#[test]
fn a_mirror_is_healthy_while_it_has_keys_even_if_its_source_is_down() {
    let sandbox = Sandbox::new();
    let down = format!("http://127.0.0.1:{}", free_port());
    let apply = |spec: Value| {
        let mirror = json!({"apiVersion": "keywheel.dev/v1", "kind": "KeyMirror", "metadata": {"name": NAME}, "spec": spec});
        sandbox.keys.apply(&mirror.to_string());
    };
    let assert_becomes = |condition_type, reason, verdicts| {
        assert_judged(&wait_for(&sandbox, "KeyMirror", condition_type, reason), verdicts);
    };
    apply(json!({"jwksUri": down}));
    assert_judged(&sandbox.keys.get("KeyMirror", NAME).unwrap(), WAITING);

    let controller = sandbox.controller(&[]);
    assert_becomes("Stalled", "UrlNotGranted", FAILED);

    drop(controller);
    let _controller =
        sandbox.controller(&[&format!("--outbound-prefix={}={down}", sandbox.keys.name)]);
    assert_becomes("Ready", "FetchFailed", WAITING);

    apply(json!({"jwks": LocalKey::named("partner").jwks()}));
    assert_judged(&sandbox.keys.wait_ready("KeyMirror", NAME), HEALTHY);

    apply(json!({"jwksUri": down}));
    assert_becomes("Reconciling", "FetchFailed", HEALTHY);
}

/// Flux looks at `status.observedGeneration` before any expression, and a stall can keep that behind.
#[test]
fn flux_waits_for_a_stalled_key_whose_longer_lifetime_cannot_be_recorded() {
    let (sandbox, _controller) = stalled();
    let longer = json!({"spec": {"rotation": {"maxTokenLifetime": "48h"}}});
    sandbox.keys.patch("SigningKey", NAME, longer);

    let key = wait_for(&sandbox, "SigningKey", "Stalled", "KeyringMissing");

    assert_judged(&key, [WAITING[0], FAILED[1]]);
}

fn stalled() -> (Sandbox, Daemon) {
    let sandbox = Sandbox::new();
    sandbox.issuer(NAME, &json!({}));
    let controller = sandbox.controller(&[]);
    sandbox.keys.wait_ready("SigningKey", NAME);

    sandbox.keys.delete("secret", &format!("{NAME}-keyring"));
    sandbox.keys.patch("TokenIssuer", NAME, json!({"spec": {"issuer": "https://id.example.com"}}));
    wait_for(&sandbox, "SigningKey", "Stalled", "KeyringMissing");
    wait_for(&sandbox, "TokenIssuer", "Stalled", "UrlNotGranted");
    (sandbox, controller)
}

/// Stops the controller, and returns both objects after a change to their specs.
fn change_unobserved(sandbox: &Sandbox, controller: Daemon) -> [Value; 2] {
    drop(controller);
    [
        sandbox.keys.patch("SigningKey", NAME, json!({"spec": {"suspend": true}})),
        sandbox.keys.patch("TokenIssuer", NAME, json!({"spec": {"tokenLifetime": "5m"}})),
    ]
}

fn wait_for(sandbox: &Sandbox, kind: &str, condition_type: &str, reason: &str) -> Value {
    sandbox.keys.wait_for(kind, NAME, |object| {
        let found = condition(object, condition_type);
        found["reason"] == reason && found["observedGeneration"] == object["metadata"]["generation"]
    })
}

#[track_caller]
fn assert_judged(object: &Value, expected: Verdicts) {
    let kustomization = example("flux.yaml").pop().unwrap();
    let expressions = kustomization["spec"]["healthCheckExprs"].to_string();
    assert_eq!([flux(object, &[&expressions]), argo_cd(object)], expected, "{object:#}");
}

fn flux(object: &Value, arguments: &[&str]) -> String {
    Command::new(built("flux")).args(arguments).feed(object.to_string()).ok().trim_end().to_owned()
}

fn argo_cd(object: &Value) -> String {
    let kind = object["kind"].as_str().unwrap();
    let scripts = &example("argocd-health.yaml")[0]["data"];
    let script = &scripts[format!("resource.customizations.health.keywheel.dev_{kind}")];
    let mut command = Command::new(built("argocd"));
    command.arg(script.as_str().unwrap()).feed(object.to_string()).ok().trim_end().to_owned()
}

fn example(file: &str) -> Vec<Value> {
    manifests(&fs::read_to_string(repository().join("examples/gitops").join(file)).unwrap())
}
