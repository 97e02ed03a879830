//! Decoding each object of a list or a watch on its own, so that a bad one does not fail them all.

use std::{borrow::Cow, collections::BTreeMap};

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource, api::ObjectMeta};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use serde_json::value::{RawValue, to_raw_value};

use crate::api::ObjectKey;

/// An object, or if it cannot be decoded, just its name and version.
#[derive(Clone, Debug)]
pub struct Guarded<K> {
    pub object: Option<K>,
    identity: ObjectMeta,
}

#[derive(Deserialize)]
struct Identified {
    metadata: Identity,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Identity {
    namespace: Option<String>,
    name: Option<String>,
    resource_version: Option<String>,
}

impl<K: Resource<DynamicType = ()>> Guarded<K> {
    pub fn api(api: Api<K>) -> Api<Self> {
        match api.namespace().map(str::to_owned) {
            Some(namespace) => Api::namespaced(api.into_client(), &namespace),
            None => Api::all(api.into_client()),
        }
    }
}

impl<'de, K: Resource<DynamicType = ()> + DeserializeOwned> Deserialize<'de> for Guarded<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(deserializer)?;
        let Identified { metadata: Identity { namespace, name, resource_version } } =
            serde_json::from_str(raw.get()).map_err(D::Error::custom)?;
        let identity = ObjectMeta { namespace, name, resource_version, ..ObjectMeta::default() };
        let object = serde_json::from_str(raw.get())
            .or_else(|_| serde_json::from_str(&without_managed_fields(&raw)?));
        if object.is_err() {
            // The error itself might quote a Secret.
            let (kind, name) = (K::kind(&()), ObjectKey::of(&identity));
            tracing::warn!(%kind, %name, "ignoring an object that cannot be decoded");
        }
        Ok(Self { object: object.ok(), identity })
    }
}

/// Anyone who may edit an object can put a time or a nesting depth into `managedFields` that our
/// libraries refuse to decode. That must not hide the object from us.
fn without_managed_fields(object: &RawValue) -> serde_json::Result<String> {
    type Members<'a> = BTreeMap<String, &'a RawValue>;
    let mut members: Members = serde_json::from_str(object.get())?;
    let mut metadata: Members =
        serde_json::from_str(members.get("metadata").map_or("{}", |raw| raw.get()))?;
    metadata.remove("managedFields");
    let metadata = to_raw_value(&metadata)?;
    members.insert("metadata".to_owned(), &metadata);
    serde_json::to_string(&members)
}

impl<K: Resource<DynamicType = ()>> Resource for Guarded<K> {
    type DynamicType = ();
    /// [`Self::api`] gives a namespace only where the original had one.
    type Scope = NamespaceResourceScope;

    fn kind(unit: &()) -> Cow<'_, str> {
        K::kind(unit)
    }

    fn group(unit: &()) -> Cow<'_, str> {
        K::group(unit)
    }

    fn version(unit: &()) -> Cow<'_, str> {
        K::version(unit)
    }

    fn plural(unit: &()) -> Cow<'_, str> {
        K::plural(unit)
    }

    fn metadata_api() -> bool {
        K::metadata_api()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.identity
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.identity
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::Pod;
    use serde_json::json;

    use super::*;

    #[test]
    fn bad_managed_fields_are_dropped_and_any_other_bad_field_loses_only_its_object() {
        let never = "9999-12-31T23:59:59Z";
        let list = json!([
            {"metadata": {"name": "mended", "managedFields": [{"time": never}]}},
            {"metadata": {"name": "lost", "resourceVersion": "7"}, "status": {"startTime": never}},
        ]);
        let [mended, lost]: [Guarded<Pod>; 2] = serde_json::from_str(&list.to_string()).unwrap();
        assert_eq!(mended.object.unwrap().metadata.name.unwrap(), "mended");
        assert_eq!((lost.object, lost.identity.resource_version.as_deref()), (None, Some("7")));
    }
}
