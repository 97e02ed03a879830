//! An admission webhook that never answers, and fails open.

use std::net::TcpListener;

use serde_json::json;

use super::{Namespace, clean_up::clean_up, eventually};

/// Until this is dropped, each update of a ConfigMap in one namespace succeeds after ten seconds.
#[must_use = "the webhook is removed when this is dropped"]
pub struct HungWebhook {
    namespace: Namespace,
    /// Connections wait in its backlog, and are never read.
    listener: TcpListener,
}

impl Namespace {
    /// Returns once the API server calls the webhook for updates of ConfigMaps here.
    pub fn hang_config_map_updates(&self) -> HungWebhook {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (namespace, address) = (&self.name, listener.local_addr().unwrap());
        self.apply(&format!(
            r#"
apiVersion: v1
kind: ConfigMap
metadata: {{name: probe}}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata: {{name: {namespace}}}
webhooks:
  - name: hung.example.com
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 10
    clientConfig: {{url: "https://{address}"}}
    namespaceSelector: {{matchLabels: {{kubernetes.io/metadata.name: {namespace}}}}}
    rules: [{{apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [configmaps]}}]
"#
        ));
        let webhook = HungWebhook { namespace: self.clone(), listener };
        webhook.listener.set_nonblocking(true).unwrap();
        eventually("the webhook to be called", || webhook.is_in_force());
        webhook
    }
}

impl HungWebhook {
    fn is_in_force(&self) -> bool {
        let path = format!("{}?dryRun=All", self.namespace.path("configmap", "probe"));
        self.namespace.cluster.api.patch(&path, &json!({"data": {"a": "b"}})).ok();
        self.listener.accept().is_ok()
    }
}

impl Drop for HungWebhook {
    fn drop(&mut self) {
        clean_up(|| self.namespace.delete("ValidatingWebhookConfiguration", &self.namespace.name));
    }
}
