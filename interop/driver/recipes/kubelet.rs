//! The control plane has no node, so this starts and stops the pods of a Deployment as Kubernetes makes
//! and deletes them. A program gets new keys only if Keywheel rolls its Deployment.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::pods::ready_status;
use crate::support::{Namespace, eventually, file};

/// `P` is what stands for a running pod. It is dropped when the pod is gone.
pub struct Kubelet<'a, P> {
    namespace: &'a Namespace,
    app: &'a str,
    start: Box<dyn Fn(Container) -> P + 'a>,
    pods: BTreeMap<String, P>,
}

impl<'a, P> Kubelet<'a, P> {
    /// Looks after the pods whose label `app` has this value.
    pub fn new(
        namespace: &'a Namespace,
        app: &'a str,
        start: impl Fn(Container) -> P + 'a,
    ) -> Self {
        Self { namespace, app, start: Box::new(start), pods: BTreeMap::new() }
    }

    /// Catches up with the API server, and returns the pods that run: at least one.
    pub fn running(&mut self) -> Vec<&P> {
        eventually(&format!("a pod of {}", self.app), || {
            self.catch_up();
            !self.pods.is_empty()
        });
        self.pods.values().collect()
    }

    fn catch_up(&mut self) {
        let wanted: BTreeMap<_, _> = (self.namespace.list("pod").into_iter())
            .filter(|pod| pod["metadata"]["labels"]["app"] == self.app)
            .map(|pod| (text(&pod["metadata"]["name"]).to_owned(), pod))
            .collect();
        self.pods.retain(|name, _| wanted.contains_key(name));
        for (name, pod) in wanted {
            if !self.pods.contains_key(&name) {
                let started = (self.start)(Container::mount(self.namespace, &pod["spec"]));
                let status = self.namespace.path("pod", &format!("{name}/status"));
                match self.namespace.cluster.api.patch(&status, &ready_status()) {
                    Ok(_) => drop(self.pods.insert(name, started)),
                    Err(error) => assert_eq!(error.code, 404, "{error:?}"),
                }
            }
        }
    }
}

/// The first container of a pod, with its volumes as they were when it started.
pub struct Container {
    pub spec: Value,
    root: TempDir,
}

impl Container {
    fn mount(namespace: &Namespace, pod: &Value) -> Self {
        let container = Self { spec: pod["containers"][0].clone(), root: TempDir::new().unwrap() };
        for mount in items(&container.spec["volumeMounts"]) {
            let volume = items(&pod["volumes"]).find(|volume| volume["name"] == mount["name"]);
            let folder = container.path(text(&mount["mountPath"]));
            fs::create_dir_all(&folder).unwrap();
            for (name, content) in files(namespace, volume.unwrap()) {
                fs::write(folder.join(name), content).unwrap();
            }
        }
        container
    }

    /// Where a path of the container is on this machine.
    pub fn path(&self, inside: &str) -> PathBuf {
        self.root.path().join(inside.trim_start_matches('/'))
    }

    pub fn read(&self, inside: &str) -> String {
        fs::read_to_string(self.path(inside)).unwrap_or_else(|error| panic!("{inside}: {error}"))
    }

    /// The text, with each path of a mount changed to where that is on this machine.
    pub fn with_local_paths(&self, text_with_paths: &str) -> String {
        let mounts = items(&self.spec["volumeMounts"]).map(|mount| text(&mount["mountPath"]));
        mounts.fold(text_with_paths.to_owned(), |changed, mount| {
            changed.replace(mount, self.path(mount).to_str().unwrap())
        })
    }

    pub fn arguments(&self) -> impl Iterator<Item = &str> {
        items(&self.spec["command"]).skip(1).map(text)
    }

    /// Those that have a literal value.
    pub fn variables(&self) -> BTreeMap<&str, &str> {
        let variables = items(&self.spec["env"]);
        variables.filter_map(|it| Some((text(&it["name"]), it["value"].as_str()?))).collect()
    }
}

/// Waits for a ConfigMap or a Secret, as a pod does. A volume of any other kind starts empty.
fn files(namespace: &Namespace, volume: &Value) -> Vec<(String, Vec<u8>)> {
    let (kind, source, name) = match (volume.get("configMap"), volume.get("secret")) {
        (Some(source), _) => ("configmap", source, &source["name"]),
        (_, Some(source)) => ("secret", source, &source["secretName"]),
        _ => return Vec::new(),
    };
    eventually(&format!("the files of {source}"), || {
        let object = namespace.get(kind, text(name))?;
        let named = |key: &str, path: &str| Some((path.to_owned(), file(&object, key)?));
        match source["items"].as_array() {
            Some(chosen) => {
                chosen.iter().map(|item| named(text(&item["key"]), text(&item["path"]))).collect()
            }
            None => (["data", "binaryData"].iter().filter_map(|part| object[part].as_object()))
                .flat_map(|entries| entries.keys().map(|key| named(key, key)))
                .collect::<Option<Vec<_>>>(),
        }
    })
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
