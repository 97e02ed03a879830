//! A cluster from before Kubernetes 1.36.

use serde_json::json;

use super::{warnings, workload, yaml};
use crate::support::*;

#[test]
fn before_injection_exists_a_pod_that_asks_for_it_is_warned_and_the_version_is_blamed() {
    let cluster = Cluster::without_injection();
    let forced = cluster.helm_install("keywheel-system", "admission.injection=true").failure();
    assert_says(&forced, &["admission.injection is true", "needs Kubernetes 1.36 or later"]);
    cluster.helm_install("keywheel-system", "admission.guard=false").ok();

    let shop = Namespace::named(&cluster, "shop");
    let mut pod = yaml(
        "{apiVersion: v1, kind: Pod, spec: {containers: [{name: app, image: app}]}, metadata: {name: app,
          labels: {keywheel.dev/inject: 'true'}, annotations: {keywheel.dev/trust: 'shop/a, shop/b'}}}",
    );
    eventually("the policy", || warnings(&shop, &pod).contains("needs Kubernetes 1.36 or later"));
    assert_says(&warnings(&shop, &workload("Deployment", &pod)), &["mounts no keys", "by hand"]);

    shop.apply(&pod.to_string());
    for name in ["a", "b"] {
        let metadata = json!({"name": format!("shop.{name}.jwks"), "labels": {"app.kubernetes.io/managed-by": "keywheel"}});
        shop.apply(
            &json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata}).to_string(),
        );
    }
    let status = shop.keywheel(&["status"]).run().ok();
    assert_says(
        &status,
        &["needs Kubernetes 1.36 or later", "Mount the ConfigMap shop.a.jwks by hand"],
    );
    assert!(!status.contains("label"), "{status}");
    assert_says(
        &shop.keywheel(&["check"]).run().stdout,
        &["ok the CRDs", "note pods get no keys injected"],
    );

    pod["metadata"]["name"] = json!("by-hand");
    pod["spec"]["volumes"] = json!([{"name": "a", "configMap": {"name": "shop.a.jwks"}}]);
    assert_says(&warnings(&shop, &pod), &["mounts no keys"]);
    let projected =
        json!({"name": "b", "projected": {"sources": [{"configMap": {"name": "shop.b.jwks"}}]}});
    pod["spec"]["volumes"].as_array_mut().unwrap().push(projected);
    assert_eq!(warnings(&shop, &pod), "");
    (pod["metadata"]["labels"], pod["spec"]["volumes"]) = (json!({}), json!([]));
    assert_eq!(warnings(&shop, &pod), "");
}
