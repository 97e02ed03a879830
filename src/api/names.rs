//! Well-known names: of objects, labels, annotations and files. All are public interface.

use std::fmt;

use k8s_openapi::api::core::v1::Secret;
use kube::api::ObjectMeta;

use crate::rotation::Handle;

/// The field manager, the reporter of events and the value of [`label::MANAGED_BY`].
pub const KEYWHEEL: &str = "keywheel";
/// The Lease that the leading controller holds, in Keywheel's own namespace.
pub const LEASE: &str = "keywheel-controller";
/// The Lease beside it, on which the controller reports what is in the backends.
pub const BACKENDS_LEASE: &str = "keywheel-backends";
/// A request header. With it, a server that cannot prove its keys current answers 503 and not with those keys.
pub const NEEDS_CURRENT_KEYS: &str = "keywheel-needs-current-keys";
/// What the names of Keywheel's own labels and annotations start with.
pub const OWN_PREFIX: &str = "keywheel.dev/";

/// The namespace and name of an object. The namespace is empty for one that has none.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectKey {
    pub namespace: String,
    pub name: String,
}

impl ObjectKey {
    pub fn new(namespace: impl Into<String>, name: impl Into<String>) -> Self {
        Self { namespace: namespace.into(), name: name.into() }
    }

    pub fn of(metadata: &ObjectMeta) -> Self {
        Self {
            namespace: metadata.namespace.clone().unwrap_or_default(),
            name: metadata.name.clone().unwrap_or_default(),
        }
    }

    /// This SigningKey's keyring Secret.
    pub fn keyring_name(&self) -> String {
        format!("{}-keyring", self.name)
    }

    /// This SigningKey's signer Secret.
    pub fn signer_name(&self) -> String {
        format!("{}-signer", self.name)
    }

    /// This SigningKey's or KeyMirror's ConfigMap, which has the same name in every namespace.
    pub fn key_set_name(&self) -> String {
        format!("{}.{}.jwks", self.namespace, self.name)
    }

    /// The SigningKey that a keyring or a signer Secret of this name would belong to.
    pub fn from_secret_name(namespace: &str, secret: &str) -> Option<Self> {
        let of_keyring = secret.strip_suffix("-keyring").map(|name| Self::new(namespace, name));
        of_keyring.or_else(|| Self::from_signer_name(namespace, secret))
    }

    /// The SigningKey that a signer Secret of this name would belong to.
    pub fn from_signer_name(namespace: &str, secret: &str) -> Option<Self> {
        Some(Self::new(namespace, secret.strip_suffix("-signer")?))
    }

    /// The SigningKey or KeyMirror that a ConfigMap of this name would belong to. A namespace has no dots.
    pub fn from_key_set_name(config_map: &str) -> Option<Self> {
        let (namespace, name) = config_map.strip_suffix(".jwks")?.split_once('.')?;
        Some(Self::new(namespace, name))
    }

    /// The owner whose source set this ConfigMap would be. A namespace speaks for its own SigningKeys and
    /// KeyMirrors alone, whatever it calls a ConfigMap.
    pub fn from_source_set(config_map: &Self) -> Option<Self> {
        Self::from_key_set_name(&config_map.name).filter(|it| it.namespace == config_map.namespace)
    }
}

impl fmt::Display for ObjectKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

/// The name and labels of an object that Keywheel makes.
pub fn managed_metadata(name: String, role: &str) -> ObjectMeta {
    let labels = [(label::MANAGED_BY, KEYWHEEL), (label::ROLE, role)];
    ObjectMeta {
        name: Some(name),
        labels: Some(labels.map(|(name, value)| (name.to_owned(), value.to_owned())).into()),
        ..ObjectMeta::default()
    }
}

/// An empty Secret of Keywheel's. It is Opaque and labelled, since the chart's admission policy lets the
/// controller write no other kind.
pub fn managed_secret(name: String, role: &str) -> Secret {
    let metadata = managed_metadata(name, role);
    Secret { metadata, type_: Some("Opaque".to_owned()), ..Secret::default() }
}

/// The label selector for keyrings and signer Secrets.
pub fn private_key_selector() -> String {
    format!("{} in ({},{})", label::ROLE, role::KEYRING, role::SIGNER)
}

/// The value of [`annotation::BACKEND_KEYS`], unless there are none.
pub fn render_handles<'a>(handles: impl Iterator<Item = &'a Handle>) -> Option<String> {
    let list: Vec<_> = handles.map(|Handle { backend, id }| format!("{backend}/{id}")).collect();
    (!list.is_empty()).then(|| list.join(","))
}

/// What [`annotation::BACKEND_KEYS`] lists. A tenant can make that long, so a daemon must not collect it.
pub fn handles_of(keyring: &ObjectMeta) -> impl Iterator<Item = Handle> {
    let list = annotation_of(keyring, annotation::BACKEND_KEYS).unwrap_or_default();
    let handle = |(backend, id): (&str, &str)| Handle { backend: backend.into(), id: id.into() };
    list.split(',').filter_map(|item| item.split_once('/')).map(handle)
}

/// Whether Keywheel made this object. Never judged by UID, which a restore changes.
pub fn is_managed(metadata: &ObjectMeta) -> bool {
    label_of(metadata, label::MANAGED_BY) == Some(KEYWHEEL)
}

/// The same for a Secret with one of Keywheel's fixed names. A generated client secret is Keywheel's
/// too, and may have been given that name.
pub fn is_managed_as(metadata: &ObjectMeta, role: &str) -> bool {
    is_managed(metadata) && label_of(metadata, label::ROLE).is_none_or(|found| found == role)
}

pub fn file_of<'a>(secret: &'a Secret, name: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(name)?.0)
}

pub fn label_of<'a>(metadata: &'a ObjectMeta, name: &str) -> Option<&'a str> {
    metadata.labels.as_ref()?.get(name).map(String::as_str)
}

pub fn annotation_of<'a>(metadata: &'a ObjectMeta, name: &str) -> Option<&'a str> {
    metadata.annotations.as_ref()?.get(name).map(String::as_str)
}

pub fn duration_of(metadata: &ObjectMeta, annotation: &str) -> Option<super::Duration> {
    annotation_of(metadata, annotation)?.parse().ok()
}

pub mod label {
    pub const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
    /// What an object is for: one of [`super::role`].
    pub const ROLE: &str = "keywheel.dev/role";
    /// On every key set: it derives from the keyring, and only Keywheel may create one.
    pub const EXCLUDE_FROM_BACKUP: &str = "velero.io/exclude-from-backup";
    /// On a Namespace, followed by a source namespace, with the value `true`.
    pub const TRUST_PREFIX: &str = "trust.keywheel.dev/";
    /// On a Pod, with the value `true`.
    pub const INJECT: &str = "keywheel.dev/inject";
    /// On a Pod that reads its keys once, with the value `restart`.
    pub const RELOAD: &str = "keywheel.dev/reload";
}

/// Values of [`label::ROLE`].
pub mod role {
    pub const KEYRING: &str = "keyring";
    pub const SIGNER: &str = "signer";
    /// The key set in the SigningKey's own namespace.
    pub const JWKS: &str = "jwks";
    /// The key set in a KeyMirror's own namespace.
    pub const MIRROR: &str = "mirror";
    /// A key set in any other namespace.
    pub const COPY: &str = "copy";
    /// A generated client secret.
    pub const CLIENT_SECRET: &str = "client-secret";
    /// The CA that issues the server's certificate.
    pub const CA: &str = "ca";
    pub const SERVING_CERTIFICATE: &str = "serving-certificate";
}

pub mod annotation {
    /// On a SigningKey: any new value asks for a rotation.
    pub const ROTATE: &str = "keywheel.dev/rotate";
    /// A [`ROTATE`] value that starts with this skips the announcement and every hold.
    pub const FORCE_PREFIX: &str = "force:";
    /// On a SigningKey or a KeyMirror: any new value makes its consumers take the current keys.
    pub const REFRESH: &str = "keywheel.dev/refresh";
    /// On a stalled SigningKey: must equal `status.recoverWith`.
    pub const RECOVER: &str = "keywheel.dev/recover";
    /// On a SigningKey: who ran `keywheel revoke`, when and why, as JSON.
    pub const REVOCATIONS: &str = "keywheel.dev/revocations";
    /// On a SigningKey: the name of a backend that is gone for good, so that its keys need no deleting.
    pub const FORGET_BACKEND: &str = "keywheel.dev/forget-backend";
    /// On a keyring: every key that a backend may hold for it, as `BACKEND/ID`, separated by commas.
    pub const BACKEND_KEYS: &str = "keywheel.dev/backend-keys";
    /// On the keyring of a deleted SigningKey, with that Secret's UID: asks the controller to delete those keys.
    /// It answers by removing this, and taking the keys that are gone out of [`BACKEND_KEYS`].
    pub const PURGE: &str = "keywheel.dev/purge";
    /// With that answer: why some are left.
    pub const PURGE_FAILURE: &str = "keywheel.dev/purge-failure";

    /// On an output: the keyring that it came from, or `mirror`.
    pub const LINEAGE: &str = "keywheel.dev/lineage";
    /// On an output: the keyring's revision when the output's content last changed. For a KeyMirror, when its
    /// keys arrived, in milliseconds since 1970. A copy may have the time of a later answer with the same keys.
    pub const REVISION: &str = "keywheel.dev/revision";
    /// On a KeyMirror's set: when the first request for its keys began, in the same unit.
    pub const ASKED_AT: &str = "keywheel.dev/asked-at";
    /// On an output: the thumbprints of revoked keys and any kids of their own, which so outlive a
    /// restored keyring.
    pub const REVOKED: &str = "keywheel.dev/revoked";
    /// On a key set: the thumbprints of keys that were made in a stall, and that no keyring holds yet.
    pub const EMERGENCY_KEYS: &str = "keywheel.dev/emergency-keys";
    /// On a key set, with the value `true`: in a stall, some set was found without the Next key.
    pub const ANNOUNCE_AGAIN: &str = "keywheel.dev/announce-again";
    /// On the signer Secret, as a duration: the longest token that the keyring has accounted for.
    /// On the source key set: the longest that the spec now allows, which may be less.
    pub const MAX_TOKEN_LIFETIME: &str = "keywheel.dev/max-token-lifetime";
    /// On the signer Secret, as a duration: how long the key may sign once it has been replaced.
    pub const MOUNT_DELAY: &str = "keywheel.dev/mount-delay";
    /// On the source key set, as a duration: what a cache's `max-age` must stay well under.
    pub const ANNOUNCE: &str = "keywheel.dev/announce";
    /// On the keyring and the outputs: which of their labels, and which annotations, came from `outputMetadata`.
    pub const OUTPUT_LABELS: &str = "keywheel.dev/output-labels";
    pub const OUTPUT_ANNOTATIONS: &str = "keywheel.dev/output-annotations";
    /// On the serving certificate's Secret: when `ca.crt` gained a CA, or the certificate moved to it.
    pub const CA_CHANGED_AT: &str = "keywheel.dev/ca-changed-at";

    /// On the Lease: the only namespaces that its holder looks after, separated by commas. Absent for all.
    pub const KEY_NAMESPACES: &str = "keywheel.dev/key-namespaces";
    /// On [`super::BACKENDS_LEASE`]: the strangers in each backend, as JSON.
    pub const BACKENDS: &str = "keywheel.dev/backends";

    /// kubectl's copy of the manifest that it applied.
    pub const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

    /// On a Pod: the sets to inject, as `namespace/name`, separated by commas.
    pub const TRUST: &str = "keywheel.dev/trust";
    /// Set on a Pod, because any change to it makes the kubelet sync its mounts at once.
    pub const REFRESHED_AT: &str = "keywheel.dev/refreshed-at";
    /// Set on a workload's pod template, to roll it.
    pub const RESTARTED_AT: &str = "keywheel.dev/restarted-at";
}

/// Keys of `data` and `binaryData`.
pub mod file {
    pub const KEYRING: &str = "keyring.json";
    /// What [`KEYRING`] held when a recovery replaced it because it could not be read.
    pub const DAMAGED_KEYRING: &str = "keyring.damaged";

    pub const KEY_PEM: &str = "key.pem";
    pub const KEY_JWK: &str = "key.jwk";
    pub const KID: &str = "kid";
    pub const CERT_PEM: &str = "cert.pem";
    /// In place of the private key, if that is not kept in Secrets. Only Keywheel reads it.
    pub const BACKEND: &str = "backend.json";
    pub const KEYSTORE: &str = "keystore.p12";

    pub const JWKS_JSON: &str = "jwks.json";
    /// The same bytes as [`JWKS_JSON`], under the key that Envoy Gateway reads.
    pub const JWKS: &str = "jwks";
    pub const PUBLIC_PEM: &str = "public.pem";
    pub const PUBLIC_CER: &str = "public.cer";
    pub const CERTS_PEM: &str = "certs.pem";
    pub const ISSUER: &str = "issuer";
    pub const CA_CRT: &str = "ca.crt";
    pub const TRUSTSTORE: &str = "truststore.p12";

    pub const CLIENT_SECRET: &str = "client-secret";
    /// Valid beside [`CLIENT_SECRET`], so that a secret can be changed without downtime.
    pub const PREVIOUS_CLIENT_SECRET: &str = "previous-client-secret";

    pub const TLS_CRT: &str = "tls.crt";
    pub const TLS_KEY: &str = "tls.key";
}
