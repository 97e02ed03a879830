//! Pod injection. No daemon runs in these tests, as pods must start while Keywheel is down.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::{assert_refused, enforce, try_create, warnings, workload, yaml};
use crate::support::*;

const RIGHT_FORM: &str = r#"namespace/name, separated by commas, such as "auth/payments""#;
const PAYMENTS: &str = "auth.payments.jwks at /var/run/keywheel/auth/payments";

static NAMESPACE: LazyLock<Namespace> = LazyLock::new(|| {
    let namespace = Namespace::fresh(&Cluster::shared(), "injection");
    enforce(&namespace, &["policy-injection", "policy-injection-check"], &[&namespace]);
    let create = |trust| try_create(&namespace.cluster.api, &namespace, &pod(trust));
    assert_refused(RIGHT_FORM, || create("payments"));
    eventually("injection", || create("a/b").is_ok_and(|pod| !mounts(&pod, "app").is_empty()));
    namespace
});

fn pod(trust: &str) -> Value {
    let mut pod = yaml(
        "{apiVersion: v1, kind: Pod, metadata: {name: app, labels: {keywheel.dev/inject: 'true'}},
          spec: {automountServiceAccountToken: false, initContainers: [{name: init, image: app}],
                 containers: [{name: app, image: app}, {name: proxy, image: proxy}]}}",
    );
    pod["metadata"]["annotations"] = json!({"keywheel.dev/trust": trust});
    pod
}

fn annotated(mut pod: Value, annotation: &str, value: &str) -> Value {
    pod["metadata"]["annotations"][format!("keywheel.dev/{annotation}")] = json!(value);
    pod
}

fn admit(pod: &Value) -> Result<Value, ApiError> {
    try_create(&NAMESPACE.cluster.api, &NAMESPACE, pod)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn container<'a>(pod: &'a Value, name: &str) -> &'a Value {
    let mut all = items(&pod["spec"]["initContainers"]).chain(items(&pod["spec"]["containers"]));
    all.find(|container| container["name"] == name).unwrap()
}

/// Each mount of a container, as `CONFIGMAP at PATH`.
fn mounts(pod: &Value, name: &str) -> Vec<String> {
    let describe = |mount: &Value| {
        let volume = items(&pod["spec"]["volumes"]).find(|volume| volume["name"] == mount["name"]);
        let source = volume.unwrap()["configMap"]["name"].as_str().unwrap_or("something else");
        format!("{source} at {}", mount["mountPath"].as_str().unwrap())
    };
    items(&container(pod, name)["volumeMounts"]).map(describe).collect()
}

#[test]
fn every_container_gets_each_set_once() {
    let admitted = admit(&pod("auth/payments, shop/orders.v2 ,auth/payments")).unwrap();

    let orders = "shop.orders.v2.jwks at /var/run/keywheel/shop/orders.v2";
    for name in ["init", "app", "proxy"] {
        assert_eq!(mounts(&admitted, name), [PAYMENTS, orders]);
        assert_eq!(container(&admitted, name)["volumeMounts"][0]["readOnly"], true);
        assert_eq!(container(&admitted, name)["env"], Value::Null);
    }
    assert_eq!(admitted["metadata"]["labels"], json!({"keywheel.dev/inject": "true"}));
}

/// A KeyMirror's set has fewer files than a SigningKey's, and a pod does not start without one that it names.
#[test]
fn a_volume_names_no_file_and_so_suits_a_mirrors_set_too() {
    let admitted = admit(&pod("auth/staff")).unwrap();

    assert_eq!(mounts(&admitted, "app"), ["auth.staff.jwks at /var/run/keywheel/auth/staff"]);
    assert_eq!(admitted["spec"]["volumes"][0]["configMap"]["items"], Value::Null);
}

#[test]
fn only_the_chosen_containers_get_the_keys() {
    let admitted = admit(&annotated(pod("auth/payments"), "containers", "init, proxy")).unwrap();

    assert_eq!(mounts(&admitted, "init"), [PAYMENTS]);
    assert_eq!(mounts(&admitted, "proxy"), [PAYMENTS]);
    assert!(mounts(&admitted, "app").is_empty());
}

#[test]
fn a_pod_without_the_label_is_left_alone() {
    for labels in [json!(null), json!({"keywheel.dev/inject": "false"})] {
        for trust in ["auth/payments", "malformed"] {
            let mut pod = pod(trust);
            pod["metadata"]["labels"] = labels.clone();

            assert_eq!(admit(&pod).unwrap()["spec"]["volumes"], Value::Null);
        }
    }
}

#[test]
fn a_copy_of_an_injected_pod_gains_only_what_it_lacks() {
    let mut copy = annotated(pod("auth/payments"), "microprofile", "true");
    let first = admit(&copy).unwrap();
    copy["spec"] = first["spec"].clone();

    assert_eq!(admit(&copy).unwrap()["spec"], first["spec"]);

    let widened = admit(&annotated(copy, "trust", "a/b,auth/payments")).unwrap();
    assert_eq!(mounts(&widened, "app"), [PAYMENTS, "a.b.jwks at /var/run/keywheel/a/b"]);
}

#[test]
fn a_secret_under_one_of_our_volume_names_is_never_mounted() {
    let mut pod = pod("auth/payments");
    pod["spec"]["volumes"] = yaml("[{name: keywheel-0, secret: {secretName: payments-signer}}]");

    assert_eq!(mounts(&admit(&pod).unwrap(), "app"), [PAYMENTS]);
}

#[test]
fn microprofile_gets_the_first_set_and_the_reload_label_and_keeps_its_own_variables() {
    let mut pod = annotated(pod("auth/payments,a/b"), "microprofile", "true");
    let own = json!({"name": "MP_JWT_VERIFY_ISSUER", "value": "mine"});
    pod["spec"]["containers"][1]["env"] = json!([own]);

    let admitted = admit(&pod).unwrap();

    let file = "file:///var/run/keywheel/auth/payments/jwks.json";
    let location = json!({"name": "MP_JWT_VERIFY_PUBLICKEY_LOCATION", "value": file});
    let from_set = json!({"configMapKeyRef": {"name": "auth.payments.jwks", "key": "issuer"}});
    let issuer = json!({"name": "MP_JWT_VERIFY_ISSUER", "valueFrom": from_set});
    assert_eq!(container(&admitted, "app")["env"], json!([location, issuer]));
    assert_eq!(container(&admitted, "proxy")["env"], json!([own, location]));
    assert_eq!(admitted["metadata"]["labels"]["keywheel.dev/reload"], "restart");
}

#[test]
fn a_container_with_its_own_microprofile_key_gets_no_location() {
    let mut pod = annotated(pod("auth/payments"), "microprofile", "true");
    pod["spec"]["containers"][0]["env"] = yaml("[{name: MP_JWT_VERIFY_PUBLICKEY, value: mine}]");

    let admitted = admit(&pod).unwrap();

    let names = items(&container(&admitted, "app")["env"]).map(|variable| &variable["name"]);
    assert_eq!(names.collect::<Vec<_>>(), ["MP_JWT_VERIFY_PUBLICKEY", "MP_JWT_VERIFY_ISSUER"]);
}

#[test]
fn the_most_and_the_longest_names_fit_in_a_crowded_pod() {
    let longest = |number| format!("{}/{number:x<184}", "n".repeat(63));
    let mut pod = pod(&(10..42).map(longest).collect::<Vec<_>>().join(","));
    let containers = (0..20).map(|number| json!({"name": format!("c{number}"), "image": "app"}));
    pod["spec"]["containers"] = containers.collect();

    assert_eq!(mounts(&admit(&pod).unwrap(), "c19").len(), 32);
}

#[test]
fn a_malformed_annotation_is_refused_with_the_right_form() {
    let too_many = ["a/b"; 33].join(",");
    let (too_long, huge) = (format!("a/{}", "b".repeat(247)), "a/b,".repeat(50_000));
    let malformed =
        ["", "auth.payments", "a/b/c", "A/b", "a/b,", "a/b c/d", "a/..", "a.b/c", "a/'"];
    for trust in malformed.into_iter().chain([&too_many, &too_long, &huge].map(String::as_str)) {
        assert_refused(RIGHT_FORM, || admit(&annotated(pod(trust), "microprofile", "true")));
    }
    let mut bare = pod("");
    bare["metadata"]["annotations"].take();
    assert_refused(RIGHT_FORM, || admit(&bare));

    let with = |annotation, value| admit(&annotated(pod("a/b"), annotation, value));
    assert_refused("It has: app,proxy,init", || with("containers", "app,porxy"));
    assert_refused(r#"must be "true" or "false""#, || with("microprofile", "yes"));
}

#[test]
fn a_workload_whose_pods_would_be_refused_gets_a_warning() {
    let said = |trust| warnings(&NAMESPACE, &workload("Deployment", &pod(trust)));

    eventually("the warning", || said("payments").contains(RIGHT_FORM));
    assert_eq!(said("auth/payments"), "");
}
