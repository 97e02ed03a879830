//! The CustomResourceDefinitions, generated from the types.

use anyhow::Context as _;
use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::{KeyMirror, SigningKey, TokenIssuer, signing_key, token_issuer};

/// Leaves room in a 253-character ConfigMap name for a 63-character namespace, two dots and `jwks`.
const LONGEST_NAME: usize = 253 - 63 - "..jwks".len();

/// The advice for a cluster that lacks the CRDs.
pub const HOW_TO_INSTALL: &str =
    "install the Helm chart, or run `keywheel crds | kubectl apply --server-side -f -`";

pub fn all() -> anyhow::Result<[Value; 3]> {
    Ok([
        definition::<SigningKey>(&signing_key::backend_rules())?,
        definition::<TokenIssuer>(&[token_issuer::keeps_its_key()])?,
        definition::<KeyMirror>(&[])?,
    ])
}

/// Every CRD, as a stream of YAML documents.
pub fn yaml() -> anyhow::Result<String> {
    all()?.iter().map(|crd| Ok(format!("---\n{}", serde_saphyr::to_string(crd)?))).collect()
}

fn definition<K: CustomResourceExt>(root_rules: &[Value]) -> anyhow::Result<Value> {
    let mut crd = serde_json::to_value(K::crd())?;
    let root = crd
        .pointer_mut("/spec/versions/0/schema/openAPIV3Schema")
        .context("the CRD has no schema")?;
    let name_fits = json!({
        "rule": format!("size(self.metadata.name) <= {LONGEST_NAME}"),
        "message": format!("the name is too long for the objects that are named after it: use at most {LONGEST_NAME} characters"),
    });
    root["x-kubernetes-validations"] = json!([&[name_fits], root_rules].concat());
    let properties = &mut root["properties"];
    // An empty spec is the default wherever it is valid.
    if ["required", "x-kubernetes-validations"]
        .iter()
        .all(|it| properties["spec"].get(it).is_none())
    {
        properties["spec"]["default"] = json!({});
    }
    // GitOps tools would otherwise take a resource that no controller has seen for a healthy one.
    properties["status"]["default"] = json!({"observedGeneration": -1});
    unwrap_descriptions(root);
    Ok(crd)
}

/// Doc comments break their lines for the source file; `kubectl explain` wraps them itself.
fn unwrap_descriptions(schema: &mut Value) {
    let Value::Object(members) = schema else { return };
    for (name, member) in members {
        match member {
            Value::String(text) if name == "description" => *text = text.replace('\n', " "),
            _ => unwrap_descriptions(member),
        }
    }
}
