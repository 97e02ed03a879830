//! What a run has left in the cluster, in a form that is the same for any run that did the same.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::pods::REFRESHED_AT;
use crate::support::{Payments, file, kids};

const REVISION: &str = "keywheel.dev/revision";

/// What differs from run to run, in the order in which it was first published.
#[derive(Default)]
pub struct Names {
    keys: Vec<String>,
    lineages: Vec<String>,
}

impl Names {
    pub fn of(payments: &Payments) -> Self {
        let mut names = Self::default();
        names.learn(payments);
        names
    }

    pub fn learn(&mut self, payments: &Payments) {
        let set = payments.sandbox.keys.get("configmap", &payments.key_set()).unwrap();
        let lineage = set["metadata"]["annotations"]["keywheel.dev/lineage"].as_str().unwrap();
        for (known, found) in
            [(&mut self.keys, published(&set)), (&mut self.lineages, vec![lineage.to_owned()])]
        {
            let new: Vec<_> = found.into_iter().filter(|name| !known.contains(name)).collect();
            known.extend(new);
        }
    }

    fn replace_in(&self, mut text: String) -> String {
        for (kind, names) in [("key", &self.keys), ("lineage", &self.lineages)] {
            for (number, name) in (1..).zip(names) {
                text = text.replace(name, &format!("{kind} {number}"));
            }
        }
        text
    }
}

pub fn read(payments: &Payments, names: &mut Names) -> Value {
    let (home, consumer, set) = (&payments.sandbox.keys, &payments.consumer, payments.key_set());
    let signer = home.get("secret", "payments-signer").unwrap();
    let [source, copy] = [home, consumer].map(|at| at.get("configmap", &set).unwrap());
    let signing_kid = json_file(&signer, "key.jwk")["kid"].as_str().unwrap().to_owned();
    let pods = consumer.list("pod");
    let is_old = |pod: &&Value| {
        let metadata = &pod["metadata"];
        metadata["labels"]["app"] == "app"
            && metadata["annotations"]["keywheel.dev/restarted-at"].is_null()
    };
    let generation = consumer.get("deployment", "app").unwrap()["metadata"]["generation"].take();
    let state = json!({
        "keyring": home.get("secret", "payments-keyring").map(|secret| keyring(&secret)),
        "signer": output(&signer, &[signing_kid]),
        "source": output(&source, &published(&source)),
        "copy": output(&copy, &published(&copy)),
        "status": status(payments),
        "pods": {"refreshed": pods.iter().any(|pod| pod.pointer(REFRESHED_AT).is_some())},
        "deployment": {
            "rolls": generation.as_u64().unwrap() - 1,
            "oldPods": pods.iter().filter(is_old).count(),
        },
    });

    names.learn(payments);
    let text = names.replace_in(state.to_string());
    let text = text.replace(&home.name, "HOME").replace(&consumer.name, "CONSUMER");
    serde_json::from_str(&without_times(&text)).unwrap()
}

/// The error lists each place where the two differ.
pub fn compare(found: &Value, expected: &Value) -> Result<(), Vec<String>> {
    let differences = differences("", found, expected);
    if differences.is_empty() { Ok(()) } else { Err(differences) }
}

fn differences(path: &str, found: &Value, expected: &Value) -> Vec<String> {
    match (found.as_object(), expected.as_object()) {
        _ if found == expected => Vec::new(),
        (Some(ours), Some(theirs)) => {
            let fields: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
            let within = |field: &String| {
                differences(&format!("{path}.{field}"), &found[field], &expected[field])
            };
            fields.into_iter().flat_map(within).collect()
        }
        _ => vec![format!("{path} is {found}, not {expected}")],
    }
}

fn status(payments: &Payments) -> Value {
    let mut status = payments.resource()["status"].take();
    if let Some(memo) = status["memo"].as_str() {
        status["memo"] = serde_json::from_str(memo).unwrap();
        forget_ended_lags(&mut status["memo"]);
        // A digest of kids.
        status["memo"]["revocations"] = (status["memo"]["revocations"] != "").into();
    }
    status
}

fn keyring(secret: &Value) -> Value {
    let mut stored = json_file(secret, "keyring.json");
    // A crash may split one write in two, or join two.
    stored["keyring"]["stamp"]["revision"].take();
    forget_ended_lags(&mut stored["keyring"]);
    for material in stored["material"].as_object_mut().unwrap().values_mut() {
        *material = json!({"hasPrivateHalf": material["private"].is_string()});
    }
    stored
}

/// On a busy machine, any write may be slow enough to leave one.
fn forget_ended_lags(record: &mut Value) {
    let lags = record["lags"].as_array().into_iter().flatten();
    record["lags"] = lags.filter(|lag| lag["endedAt"].is_null()).cloned().collect();
}

fn output(object: &Value, keys: &[String]) -> Value {
    let mut annotations = object["metadata"]["annotations"].clone();
    annotations[REVISION].take();
    let files = ["data", "binaryData"].into_iter().filter_map(|field| object[field].as_object());
    json!({
        "keys": keys,
        "files": files.flat_map(|files| files.keys()).collect::<Vec<_>>(),
        "labels": object["metadata"]["labels"],
        "annotations": annotations,
    })
}

fn published(set: &Value) -> Vec<String> {
    kids(set["data"]["jwks.json"].as_str().unwrap())
}

fn json_file(object: &Value, name: &str) -> Value {
    serde_json::from_slice(&file(object, name).unwrap()).unwrap()
}

/// Whether a time is set still counts, and which time does not.
fn without_times(text: &str) -> String {
    let words = text.split_inclusive(['"', ' ', 'Z']);
    words.map(|word| if word.parse::<Timestamp>().is_ok() { "TIME" } else { word }).collect()
}
