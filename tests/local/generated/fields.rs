//! A CRD's fields, and the reference page that lists them.

use serde_json::Value;

const INTRODUCTION: &str = "\
<!-- Generated from src/api by `make generate`. Do not edit. -->

# Fields

The resources are `keywheel.dev/v1`, and namespaced. `kubectl get keywheel` lists every kind, and
`kubectl explain` shows these descriptions.

A duration is whole days, hours, minutes and seconds, in that order: `90s`, `1h30m`, `30d`.
";

/// Fields whose members the page leaves out: Kubernetes' own types, and the claims that are refused.
const OPAQUE: [&str; 3] = [".conditions[].", ".namespaceSelector.", ".claims."];

pub struct Field<'a> {
    pub path: String,
    pub schema: &'a Value,
    is_required: bool,
}

/// Every field of a CRD, each before its members.
pub fn of(crd: &Value) -> Vec<Field<'_>> {
    members("", root(crd))
}

pub fn page<'a>(crds: impl Iterator<Item = &'a Value>) -> String {
    crds.fold(INTRODUCTION.to_owned(), |page, crd| page + &section(crd))
}

fn root(crd: &Value) -> &Value {
    &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
}

fn members<'a>(prefix: &str, object: &'a Value) -> Vec<Field<'a>> {
    let mut fields = Vec::new();
    for (name, schema) in object["properties"].as_object().into_iter().flatten() {
        let path = format!("{prefix}{name}");
        let is_required = list(&object["required"]).any(|required| required == name);
        fields.push(Field { path: path.clone(), schema, is_required });
        fields.extend(members(&format!("{path}."), schema));
        fields.extend(members(&format!("{path}[]."), &schema["items"]));
    }
    fields
}

fn section(crd: &Value) -> String {
    let names = &crd["spec"]["names"];
    let mut fields = of(crd);
    fields.retain(|field| !OPAQUE.iter().any(|part| field.path.contains(part)));
    let rows = |prefix: &str, row: fn(&Field, &str) -> String| -> String {
        fields.iter().filter_map(|it| Some(row(it, it.path.strip_prefix(prefix)?))).collect()
    };
    let spec = rows("spec.", |it, name| {
        format!("| `{name}` | {} | {} | {} |\n", it.kind(), it.default(), it.description())
    });
    let status = rows("status.", |it, name| {
        format!("| `{name}` | {} | {} |\n", it.kind(), it.description())
    });
    format!(
        "\n## {kind}\n\n{about} Short name: `{short}`.\n\n\
         ### {kind} `spec`\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n{spec}\n\
         ### {kind} `status`\n\n| Field | Type | Meaning |\n|---|---|---|\n{status}",
        kind = text(&names["kind"]),
        about = text(&root(crd)["description"]),
        short = text(&names["shortNames"][0]),
    )
}

impl Field<'_> {
    pub fn description(&self) -> String {
        text(&self.schema["description"]).replace('|', "\\|")
    }

    fn kind(&self) -> String {
        kind(self.schema)
    }

    fn default(&self) -> String {
        match &self.schema["default"] {
            _ if self.is_required => "required".to_owned(),
            Value::Null | Value::Object(_) => String::new(),
            value => code(value),
        }
    }
}

fn kind(schema: &Value) -> String {
    let choices: Vec<_> = list(&schema["enum"]).filter(|it| !it.is_null()).map(code).collect();
    let is_duration = list(&schema["x-kubernetes-validations"])
        .any(|rule| text(&rule["message"]).starts_with("must be a duration"));
    match text(&schema["type"]) {
        _ if !choices.is_empty() => choices.join(", "),
        _ if is_duration => "duration".to_owned(),
        _ if schema["format"] == "date-time" => "time".to_owned(),
        "array" => format!("list of {}s", kind(&schema["items"])),
        "" => "any".to_owned(),
        other => other.to_owned(),
    }
}

fn code(value: &Value) -> String {
    format!("`{}`", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
