//! Whether labelled pods get their key sets mounted. If not, that is a fault only for a pod that asks.

use kube::api::{ApiResource, DynamicObject, GroupVersionKind, ListParams};
use kube::{Api, Client};

use super::Finding;
use crate::api::names::label;
use crate::cli::pods::injection::{API_VERSION, POLICY_KIND, why_impossible};
use crate::runtime::explain;

pub async fn check(client: &Client) -> Finding {
    look(client).await.unwrap_or_else(|error| Finding::unchecked("pod injection", &explain(&error)))
}

async fn look(client: &Client) -> kube::Result<Finding> {
    if let Some(why) = why_impossible(client).await? {
        return Ok(Finding::note(
            format!("pods get no keys injected: {why}"),
            "mount key sets by hand",
        ));
    }
    let (policies, bindings) =
        tokio::try_join!(all(client, POLICY_KIND), all(client, "MutatingAdmissionPolicyBinding"))?;
    let is_on = policies.iter().any(|policy| {
        let selected = &policy.data["spec"]["matchConstraints"]["objectSelector"]["matchLabels"];
        let name = policy.metadata.name.as_deref();
        selected.get(label::INJECT).is_some()
            && bindings.iter().any(|binding| binding.data["spec"]["policyName"].as_str() == name)
    });
    Ok(match is_on {
        true => Finding::ok("pod injection is on"),
        false => Finding::note(
            "pod injection is off",
            "set the chart's admission.injection to true, or mount key sets by hand",
        ),
    })
}

async fn all(client: &Client, kind: &str) -> kube::Result<Vec<DynamicObject>> {
    let (group, version) = API_VERSION.split_once('/').unwrap_or_default();
    let kind = ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind));
    Ok(Api::all_with(client.clone(), &kind).list(&ListParams::default()).await?.items)
}
