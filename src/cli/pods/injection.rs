//! Whether this cluster can mount key sets in labelled pods.

use kube::Client;

pub const API_VERSION: &str = "admissionregistration.k8s.io/v1";
pub const POLICY_KIND: &str = "MutatingAdmissionPolicy";

/// Why it cannot, whatever the chart's values. Every user may ask this.
pub async fn why_impossible(client: &Client) -> kube::Result<Option<String>> {
    let served = client.list_api_group_resources(API_VERSION).await?;
    if served.resources.iter().any(|resource| resource.kind == POLICY_KIND) {
        return Ok(None);
    }
    let version = client.apiserver_version().await?.git_version;
    Ok(Some(format!(
        "injection needs Kubernetes 1.36 or later, and this cluster ({version}) has no {POLICY_KIND}"
    )))
}
