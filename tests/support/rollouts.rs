//! Argo Rollouts' resource, as far as Keywheel uses it. No controller acts on it.

use serde_json::{Value, json};

use super::{Namespace, eventually};

const CRD: &str = "
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: rollouts.argoproj.io}
spec:
  group: argoproj.io
  scope: Namespaced
  names: {kind: Rollout, plural: rollouts}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              x-kubernetes-preserve-unknown-fields: true
              properties:
                restartAt: {type: string, format: date-time}
";
const VERSION: &str = "argoproj.io/v1alpha1";

pub struct Rollout {
    pub path: String,
    namespace: Namespace,
}

impl Rollout {
    /// Installs the CRD too.
    pub fn create(namespace: &Namespace, name: &str, spec: &Value) -> Self {
        let collection = format!("/apis/{VERSION}/namespaces/{}/rollouts", namespace.name);
        let rollout = json!({"apiVersion": VERSION, "kind": "Rollout", "metadata": {"name": name}, "spec": spec});
        eventually("Rollouts to be served", || {
            namespace.try_apply(CRD)?;
            namespace.cluster.api.post(&collection, &rollout)
        });
        Self { path: format!("{collection}/{name}"), namespace: namespace.clone() }
    }

    pub fn get(&self) -> Value {
        self.namespace.cluster.api.get(&self.path).unwrap()
    }

    /// Gives it a ReplicaSet, and returns the name of that set's one pod, which is running.
    pub fn run(&self, template: Value) -> String {
        let name = template["metadata"]["name"].as_str().unwrap().to_owned();
        let pod = self.namespace.run_workload("ReplicaSet", template);
        let metadata = &self.get()["metadata"];
        let owner = json!({
            "apiVersion": VERSION, "kind": "Rollout", "controller": true,
            "name": metadata["name"], "uid": metadata["uid"],
        });
        self.namespace.patch(
            "replicaset",
            &name,
            json!({"metadata": {"ownerReferences": [owner]}}),
        );
        pod
    }
}
