//! `spec.outputMetadata`. Doc comments here become the field descriptions in the CRD.

use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::names::{OWN_PREFIX, annotation, label};

/// Of labels, and of annotations.
pub const MOST_ENTRIES: usize = 32;
/// Of all annotations' names and values. Every copy holds them.
pub const MOST_ANNOTATION_BYTES: usize = 8 * 1024;

/// Beside those that start with [`OWN_PREFIX`].
const RESERVED: [&str; 3] =
    [label::MANAGED_BY, label::EXCLUDE_FROM_BACKUP, annotation::LAST_APPLIED];
const WORD: &str = "[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?";
const DNS_LABEL: &str = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct OutputMetadata {
    /// At most 32 labels.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "labels")]
    pub labels: BTreeMap<String, String>,
    /// At most 32 annotations, of 8 KiB in all.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "annotations")]
    pub annotations: BTreeMap<String, String>,
}

pub fn is_reserved(name: &str) -> bool {
    name.starts_with(OWN_PREFIX) || RESERVED.contains(&name)
}

fn labels(_: &mut SchemaGenerator) -> Schema {
    map(json!({"type": "string", "maxLength": 63, "pattern": format!("^({WORD})?$")}), None)
}

fn annotations(_: &mut SchemaGenerator) -> Schema {
    let fits = json!({
        "rule": format!("self.map(name, size(name) + size(bytes(self[name]))).sum() <= {MOST_ANNOTATION_BYTES}"),
        "message": format!("the annotations must take at most {MOST_ANNOTATION_BYTES} bytes in all"),
    });
    map(json!({"type": "string", "maxLength": MOST_ANNOTATION_BYTES}), Some(fits))
}

fn map(values: Value, own_rule: Option<Value>) -> Schema {
    let pattern = format!("^({DNS_LABEL}([.]{DNS_LABEL})*/)?{WORD}$");
    let rules = [
        json!({
            "rule": format!("self.all(name, name.matches('{pattern}') && name.indexOf('/') <= 253)"),
            "message": "each name must be one that Kubernetes allows, such as team or example.com/team",
        }),
        json!({
            "rule": format!("self.all(name, !name.startsWith('{OWN_PREFIX}') && !(name in {RESERVED:?}))"),
            "message": format!("these names cannot be overridden, so leave them out: {OWN_PREFIX}*, {}", RESERVED.join(", ")),
        }),
    ];
    json_schema!({
        "type": "object",
        "maxProperties": MOST_ENTRIES,
        "additionalProperties": values,
        "x-kubernetes-validations": rules.into_iter().chain(own_rule).collect::<Value>(),
    })
}
