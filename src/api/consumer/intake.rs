//! How a pod takes each ConfigMap and Secret: which of its files, and whether they ever change.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use k8s_openapi::api::core::v1::KeyToPath;

use super::slim_pod::{Container, Mount, Spec, Volume};
use crate::api::names::file;
use crate::rotation::{Intake, ReadOnce};

/// Each is compared with each of the volume's files. With more, the pod is taken to read all of those once.
const MOST_SUB_PATHS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source<'a> {
    ConfigMap(&'a str),
    Secret(&'a str),
}

/// How much of an object a variable or a mount holds. `Single` is the public half of the Active key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Keys {
    None,
    Single,
    All,
}

/// One variable or mount.
struct Reference<'a> {
    source: Source<'a>,
    keys: Keys,
    read_once: Option<ReadOnce>,
}

/// What of a volume is mounted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part<'a> {
    Whole,
    SubPath(&'a str),
    /// A `subPath` that only the kubelet knows.
    Unknown,
}

/// `is_labelled` if the pod says that it reads its keys once.
pub fn intakes(spec: &Spec, is_labelled: bool) -> BTreeMap<Source<'_>, Intake> {
    let containers = || spec.containers.iter().chain(&spec.init_containers);
    let mut mounts = HashMap::<&str, BTreeSet<Part>>::new();
    for mount in containers().flat_map(|container| &container.volume_mounts) {
        mounts.entry(&mount.name).or_default().insert(Part::of(mount));
    }

    // What is read once counts before what is followed, and more keys before fewer.
    let weight = |it: &Reference| {
        (it.keys != Keys::None && (is_labelled || it.read_once.is_some()), it.keys)
    };
    let (mut weightiest, mut taken_whole) = (BTreeMap::new(), BTreeSet::new());
    let mut note = |reference| {
        let Reference { source, keys, .. } = reference;
        taken_whole.extend((keys == Keys::All).then_some(source));
        if weightiest.get(&source).is_none_or(|known| weight(&reference) >= weight(known)) {
            weightiest.insert(source, reference);
        }
    };
    containers().flat_map(variables).for_each(&mut note);
    for volume in &spec.volumes {
        let parts = match mounts.remove(&*volume.name) {
            // The pod cannot start without the volume, even if no container mounts it.
            None => [Part::Whole].into(),
            Some(parts) if parts.len() > MOST_SUB_PATHS => [Part::Unknown].into(),
            Some(parts) => parts,
        };
        for (source, items) in sources(volume) {
            parts.iter().for_each(|part| note(mounted(source, items, *part)));
        }
    }

    let intake = |Reference { source, keys, read_once }| {
        let read_once = read_once.filter(|_| keys != Keys::None);
        let read_once = is_labelled.then_some(ReadOnce::Labelled).or(read_once);
        let is_set = matches!(source, Source::ConfigMap(_));
        let is_single_key = is_set && keys == Keys::Single;
        let is_public_only = !is_set && !taken_whole.contains(&source);
        (source, Intake { read_once, is_single_key, is_public_only })
    };
    weightiest.into_values().map(intake).collect()
}

impl<'a> Part<'a> {
    fn of(mount: &'a Mount) -> Self {
        match (&*mount.sub_path, &*mount.sub_path_expr) {
            ("", "") => Self::Whole,
            ("", _) => Self::Unknown,
            (path, _) => Self::SubPath(path),
        }
    }
}

fn variables(container: &Container) -> impl Iterator<Item = Reference<'_>> {
    let whole = container.env_from.iter().flat_map(|from| {
        let set = from.config_map_ref.as_ref().map(|it| Source::ConfigMap(&it.name));
        let secret = from.secret_ref.as_ref().map(|it| Source::Secret(&it.name));
        set.into_iter().chain(secret).map(|source| (source, Keys::All))
    });
    let values = container.env.iter().filter_map(|it| it.value_from.as_ref());
    let single = values.flat_map(|from| {
        let set = from.config_map_key_ref.as_ref().map(|it| (Source::ConfigMap(&it.name), &it.key));
        let secret = from.secret_key_ref.as_ref().map(|it| (Source::Secret(&it.name), &it.key));
        set.into_iter().chain(secret).map(|(source, name)| (source, keys_in(source, name)))
    });
    let read_once = Some(ReadOnce::Variable);
    whole.chain(single).map(move |(source, keys)| Reference { source, keys, read_once })
}

/// With the files that the volume takes of each. None means all.
fn sources(volume: &Volume) -> impl Iterator<Item = (Source<'_>, &[KeyToPath])> {
    let parts = || volume.projected.iter().flat_map(|it| it.sources.iter().flatten());
    let sets = volume.config_map.iter().map(|it| (&it.name, &it.items));
    let sets = sets.chain(parts().flat_map(|it| &it.config_map).map(|it| (&it.name, &it.items)));
    let secrets = volume.secret.iter().filter_map(|it| Some((it.secret_name.as_ref()?, &it.items)));
    let secrets = secrets.chain(parts().flat_map(|it| &it.secret).map(|it| (&it.name, &it.items)));
    let sets = sets.map(|(name, items)| (Source::ConfigMap(name), items));
    let all = sets.chain(secrets.map(|(name, items)| (Source::Secret(name), items)));
    all.map(|(source, items)| (source, items.as_deref().unwrap_or_default()))
}

fn mounted<'a>(source: Source<'a>, items: &[KeyToPath], part: Part) -> Reference<'a> {
    let sub_path = if let Part::SubPath(path) = part { Some(path) } else { None };
    let is_taken = |item: &&KeyToPath| {
        sub_path.is_none_or(|path| {
            std::path::Path::new(&item.path).starts_with(path.trim_start_matches("./"))
        })
    };
    let keys = match (items, sub_path) {
        ([], None) => Keys::All,
        ([], Some(name)) => keys_in(source, name),
        _ => {
            let taken = items.iter().filter(is_taken);
            taken.map(|item| keys_in(source, &item.key)).max().unwrap_or(Keys::None)
        }
    };
    let read_once = (part != Part::Whole).then_some(ReadOnce::SubPath);
    Reference { source, keys, read_once }
}

fn keys_in(source: Source, name: &str) -> Keys {
    match (source, name) {
        (Source::ConfigMap(_), file::ISSUER | file::CA_CRT) => Keys::None,
        (Source::ConfigMap(_), file::PUBLIC_PEM | file::PUBLIC_CER) => Keys::Single,
        (Source::Secret(_), file::KID | file::CERT_PEM) => Keys::Single,
        _ => Keys::All,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_pod_is_judged_by_how_it_takes_the_files_that_hold_keys() {
        use ReadOnce::*;
        let variable = |key| {
            format!("env: [{{name: V, valueFrom: {{configMapKeyRef: {{name: set, key: {key}}}}}}}]")
        };
        let mount = |more| format!("volumeMounts: [{{name: v, mountPath: /k, {more}}}]");
        let (whole, renamed) = (
            "{name: set}",
            "{name: set, items: [{key: public.pem, path: a/jwt.pub}, {key: issuer, path: iss}]}",
        );
        for (container, volume, is_labelled, read_once, is_single_key) in [
            (mount(""), whole, false, None, false),
            (mount(""), whole, true, Some(Labelled), false),
            (mount(""), renamed, true, Some(Labelled), true),
            (mount("subPath: jwks.json"), whole, false, Some(SubPath), false),
            (mount("subPathExpr: $(FILE)"), whole, false, Some(SubPath), false),
            (mount("subPath: public.cer"), whole, false, Some(SubPath), true),
            (mount("subPath: a"), renamed, false, Some(SubPath), true),
            (mount("subPath: iss"), renamed, false, None, false),
            (variable("jwks"), "{name: other}", false, Some(Variable), false),
            (variable("public.pem"), whole, false, Some(Variable), true),
            (variable("public.pem"), whole, true, Some(Labelled), false),
            (variable("issuer"), whole, false, None, false),
            (
                "envFrom: [{configMapRef: {name: set}}]".into(),
                renamed,
                false,
                Some(Variable),
                false,
            ),
        ] {
            let text = format!(
                "{{containers: [{{name: c, {container}}}], volumes: [{{name: v, configMap: {volume}}}]}}"
            );
            let spec = serde_saphyr::from_str(&text).unwrap();
            let found = intakes(&spec, is_labelled)[&Source::ConfigMap("set")];
            assert_eq!(found, Intake { read_once, is_single_key, is_public_only: false }, "{text}");
        }
    }

    #[test]
    fn a_pod_that_takes_only_the_kid_or_the_certificate_has_no_private_key() {
        let kid =
            json!([{"name": "V", "valueFrom": {"secretKeyRef": {"name": "s", "key": "kid"}}}]);
        for (file, is_public_only) in [("cert.pem", true), ("key.pem", false)] {
            let secret = json!({"secretName": "s", "items": [{"key": file, "path": "a"}]});
            let spec =
                json!({"containers": [{"env": kid}], "volumes": [{"name": "v", "secret": secret}]});
            let spec = serde_json::from_value(spec).unwrap();
            assert_eq!(intakes(&spec, false)[&Source::Secret("s")].is_public_only, is_public_only);
        }
    }

    #[test]
    fn a_volume_with_too_many_sub_paths_counts_as_read_once_and_whole() {
        for (count, read_once) in [(MOST_SUB_PATHS, None), (20_000, Some(ReadOnce::SubPath))] {
            let mounts = (0..count).map(|path| json!({"name": "v", "subPath": path.to_string()}));
            let items = json!([{"key": "jwks.json", "path": "unmounted"}]);
            let set =
                |name: usize| json!({"configMap": {"name": name.to_string(), "items": items}});
            let spec = json!({
                "containers": [{"volumeMounts": Vec::from_iter(mounts)}],
                "volumes": [{"name": "v", "projected": {"sources": Vec::from_iter((0..count).map(set))}}],
            });
            let spec = serde_json::from_value(spec).unwrap();
            let found = intakes(&spec, false);
            assert!(found.len() == count && found.values().all(|it| it.read_once == read_once));
        }
    }
}
