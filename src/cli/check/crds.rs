//! Whether the cluster's CRDs are those of this version. An older one silently drops the fields that it lacks.

use std::collections::BTreeSet;

use itertools::Itertools as _;
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::{Api, Client, ResourceExt as _};
use serde_json::{Value, json};

use super::Finding;
use crate::api::crds::{self, HOW_TO_INSTALL};
use crate::runtime::explain;

const VERSION: &str = env!("CARGO_PKG_VERSION");
const MOST_NAMED: usize = 5;
const HOW_TO_UPGRADE: &str = "upgrade the chart; or with crds.enabled=false, run `keywheel crds | kubectl \
    apply --server-side -f -`. If the install is older on purpose, use the CLI of its version";

pub async fn check(client: &Client) -> Vec<Finding> {
    let typed =
        |all: [Value; 3]| Ok(serde_json::from_value::<Vec<CustomResourceDefinition>>(json!(all))?);
    let own = match crds::all().and_then(typed) {
        Ok(own) => own,
        Err(error) => return vec![Finding::unchecked("the CRDs", &error.to_string())],
    };
    let (api, mut findings) = (Api::<CustomResourceDefinition>::all(client.clone()), Vec::new());
    for own in own {
        let name = own.name_any();
        findings.extend(match api.get_opt(&name).await {
            Ok(Some(found)) => compare(&name, &schema_of(&own), &schema_of(&found)),
            Ok(None) => Some(Finding::fault(format!("the CRD {name} is missing"), HOW_TO_INSTALL)),
            Err(error) => Some(Finding::unchecked(&format!("the CRD {name}"), &explain(&error))),
        });
    }
    Finding::ok(format!("the CRDs are those of Keywheel {VERSION}")).unless_any(findings)
}

fn compare(name: &str, own: &Value, found: &Value) -> Option<Finding> {
    let (known, served) = (fields(own, ""), fields(found, ""));
    let some_of =
        |all: &BTreeSet<String>, others| all.difference(others).take(MOST_NAMED).join(", ");
    Some(match (&*some_of(&known, &served), &*some_of(&served, &known)) {
        _ if own == found => return None,
        ("", "") => Finding::fault(
            format!("the CRD {name} has other rules than that of Keywheel {VERSION}"),
            HOW_TO_UPGRADE,
        ),
        ("", more) => Finding::note(
            format!("the CRD {name} is newer than this CLI, with fields such as {more}"),
            "upgrade the CLI",
        ),
        (lacking, _) => Finding::fault(
            format!(
                "the CRD {name} is older than Keywheel {VERSION}, and drops fields such as {lacking}"
            ),
            HOW_TO_UPGRADE,
        ),
    })
}

/// Without descriptions, which change no behaviour.
fn schema_of(crd: &CustomResourceDefinition) -> Value {
    fn strip(schema: &mut Value) {
        let Value::Object(members) = schema else { return };
        members.retain(|name, member| !(name == "description" && member.is_string()));
        members.values_mut().for_each(strip);
    }
    let version = crd.spec.versions.iter().find(|version| version.name == "v1");
    let mut schema = json!(version.and_then(|it| it.schema.as_ref()?.open_api_v3_schema.as_ref()));
    strip(&mut schema);
    schema
}

fn fields(schema: &Value, parent: &str) -> BTreeSet<String> {
    let schema = schema.get("items").unwrap_or(schema);
    let mut all = BTreeSet::new();
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        all.extend(fields(field, &format!("{parent}{name}.")));
        all.insert(format!("{parent}{name}"));
    }
    all
}
