//! Making the API server refuse a daemon's writes to one object.

use serde_json::json;

use super::{Namespace, clean_up::clean_up, eventually};

/// Until this is dropped, no ServiceAccount can create, change or delete the object.
/// The test itself still can.
#[must_use = "the object thaws when this is dropped"]
pub struct Freeze {
    namespace: Namespace,
    policy: String,
}

impl Namespace {
    /// Returns once the policy is in force. Its refusals say `frozen by the test`.
    pub fn freeze(&self, kind: &str, name: &str) -> Freeze {
        let policy = format!("freeze-{:x}", fastrand::u64(..));
        let (kind, namespace) = (kind.to_lowercase(), &self.name);
        self.apply(&format!(
            r#"
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {{name: {policy}}}
spec:
  matchConstraints:
    namespaceSelector: {{matchLabels: {{kubernetes.io/metadata.name: {namespace}}}}}
    resourceRules:
      - apiGroups: ["*"]
        apiVersions: ["*"]
        operations: [CREATE, UPDATE, DELETE]
        resources: ["*/*"]
        resourceNames: [{name}, {policy}]
        scope: Namespaced
  validations:
    - message: frozen by the test
      expression: >-
        request.name != '{policy}' && !(request.kind.kind.lowerAscii() == '{kind}'
        && 'system:serviceaccounts' in request.userInfo.groups)
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {{name: {policy}}}
spec: {{policyName: {policy}, validationActions: [Deny]}}
"#
        ));
        let freeze = Freeze { namespace: self.clone(), policy };
        eventually("the freeze to be in force", || freeze.is_in_force());
        freeze
    }
}

impl Freeze {
    /// The policy also refuses everybody an object of its own name, which a dry run can try.
    fn is_in_force(&self) -> bool {
        let api = &self.namespace.cluster.api;
        let path = format!("{}?dryRun=All", api.collection("configmap", &self.namespace.name));
        let probe = api.post(&path, &json!({"metadata": {"name": self.policy}}));
        probe.is_err_and(|error| error.message.contains("frozen by the test"))
    }
}

impl Drop for Freeze {
    fn drop(&mut self) {
        clean_up(|| {
            self.namespace.delete("ValidatingAdmissionPolicyBinding", &self.policy);
            self.namespace.delete("ValidatingAdmissionPolicy", &self.policy);
            eventually("the freeze to end", || !self.is_in_force());
        });
    }
}
