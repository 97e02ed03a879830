//! Decoding each object of a list or a watch on its own, so that a bad one does not fail them all.

use std::borrow::Cow;

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource, api::ObjectMeta};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::managed_fields::without_managed_fields;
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

impl<K: Resource<DynamicType = ()> + DeserializeOwned> Guarded<K> {
    /// Fails only if not even its name can be read.
    pub fn decode(raw: &RawValue) -> serde_json::Result<Self> {
        let json = without_managed_fields(raw.get().as_bytes());
        let Identified { metadata: Identity { namespace, name, resource_version } } =
            serde_json::from_slice(&json)?;
        let identity = ObjectMeta { namespace, name, resource_version, ..ObjectMeta::default() };
        let object = serde_json::from_slice(&json).inspect_err(|error| {
            let (kind, name) = (K::kind(&()), ObjectKey::of(&identity));
            if K::group(&()).is_empty() {
                // The error might quote a Secret.
                tracing::warn!(%kind, %name, "ignoring an object that cannot be decoded");
            } else {
                let advice = "is the CRD from this release?";
                tracing::error!(%name, cause = %error, "cannot read this {kind}: {advice}");
            }
        });
        Ok(Self { object: object.ok(), identity })
    }
}

impl<'de, K: Resource<DynamicType = ()> + DeserializeOwned> Deserialize<'de> for Guarded<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(&Box::<RawValue>::deserialize(deserializer)?).map_err(D::Error::custom)
    }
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
