//! Pods and workloads that take keys. There is no node, so the test plays the kubelet.

use serde_json::{Value, json};

use super::{Namespace, Payments, eventually};

pub const READ_ONCE: (&str, &str) = ("keywheel.dev/reload", "restart");
pub const INJECTED: (&str, &str) = ("keywheel.dev/inject", "true");
pub const RESTARTED_AT: &str = "/spec/template/metadata/annotations/keywheel.dev~1restarted-at";
pub const REFRESHED_AT: &str = "/metadata/annotations/keywheel.dev~1refreshed-at";

pub fn template(name: &str, (label, value): (&str, &str), mut volume: Value) -> Value {
    volume["name"] = "keys".into();
    json!({
        "metadata": {"name": name, "labels": {"app": name, label: value}},
        "spec": {"containers": [{"name": "app", "image": "app"}], "volumes": [volume]},
    })
}

/// A pod that is not ready would be replaced as soon as its workload changed.
pub fn ready_status() -> Value {
    json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}})
}

impl Payments {
    pub fn verifier(&self, name: &str, label: (&str, &str)) -> Value {
        template(name, label, json!({"configMap": {"name": self.key_set()}}))
    }
}

impl Namespace {
    pub fn set_phase(&self, pod: &str, phase: &str) {
        self.patch("pod", &format!("{pod}/status"), json!({"status": {"phase": phase}}));
    }

    pub fn run_pod(&self, mut pod: Value) {
        (pod["apiVersion"], pod["kind"]) = ("v1".into(), "Pod".into());
        self.apply(&pod.to_string());
        self.set_phase(pod["metadata"]["name"].as_str().unwrap(), "Running");
    }

    /// Returns the name of its one pod, which is running.
    pub fn run_workload(&self, kind: &str, template: Value) -> String {
        let name = template["metadata"]["name"].clone();
        let spec = json!({"selector": {"matchLabels": {"app": name}}, "template": template});
        let metadata = json!({"name": name});
        self.apply(
            &json!({"apiVersion": "apps/v1", "kind": kind, "metadata": metadata, "spec": spec})
                .to_string(),
        );
        let pod = eventually("its pod", || {
            self.list("pod").into_iter().find(|pod| pod["metadata"]["labels"]["app"] == name)
        });
        let pod = pod["metadata"]["name"].as_str().unwrap();
        self.patch("pod", &format!("{pod}/status"), ready_status());
        pod.to_owned()
    }

    pub fn wait_rolled(&self, kind: &str, name: &str) -> Value {
        self.wait_for(kind, name, |workload| workload.pointer(RESTARTED_AT).is_some())
    }
}
