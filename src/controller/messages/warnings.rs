//! The reason and the message for each warning.

use std::collections::BTreeMap;

use super::{URL_ADVICE, first_few, refused};
use crate::api::ObjectKey;
use crate::api::conditions::{Finding, Reason, time};
use crate::api::names::{annotation::FORGET_BACKEND, label::TRUST_PREFIX};
use crate::rotation::{PodName, Refusal, Target, Warning};

pub fn warning(warning: &Warning, ObjectKey { namespace, name }: &ObjectKey) -> Finding {
    let command = |verb| format!("`keywheel {verb} {name} -n {namespace}`");
    let named =
        |pods: &[PodName]| first_few(&pods.iter().map(PodName::to_string).collect::<Vec<_>>());
    let (reason, message) = match warning {
        Warning::UnknownKids(kids) => (
            Reason::UnknownKid,
            format!(
                "spec.revoked names no key of this SigningKey, so nothing was revoked for: {}. Compare \
                 with {}. If a key has already retired, remove its entry",
                first_few(&kids.iter().map(|kid| format!("{kid:?}")).collect::<Vec<_>>()),
                command("status"),
            ),
        ),
        Warning::SignerUnpublished(kid) => (
            Reason::SignerUnpublished,
            format!(
                "the signer Secret holds key {kid}, which has left the key sets, so its tokens are \
                 rejected. Restore a newer backup or run {} now",
                command("recover"),
            ),
        ),
        Warning::ImportIgnored => (
            Reason::ImportIgnored,
            format!(
                "spec.import is ignored, since only a first key can be imported, and there are keys \
                 already. Remove the field. To use that key, put the import on a new SigningKey; or if \
                 nothing uses these keys yet, delete this one, run {}, and apply it again",
                command("purge"),
            ),
        ),
        Warning::PodsWithoutCopy(pods) => (
            Reason::PodsWithoutCopy,
            format!(
                "these pods run in a namespace that is not given the key set, so they miss every \
                 rotation and revocation: {}. Label the namespace {TRUST_PREFIX}{namespace}=true and \
                 check spec.publish.namespaceSelector, or stop the pods",
                named(pods),
            ),
        ),
        Warning::KeyringInFuture(at) => (
            Reason::KeyringInFuture,
            format!(
                "the keyring has times up to {}, which is in the future, so rotation or retirement \
                 waits until then. Check the controller's clock. If it is correct, run {}, which \
                 sets those times to now",
                time(*at).0,
                command("refresh"),
            ),
        ),
        Warning::PodsInFuture(pods) => (
            Reason::PodsInFuture,
            format!(
                "these pods have a start or an annotation of Keywheel's that is in the future, and is \
                 not believed: {}. Check the clocks of the controller and the API server",
                named(pods),
            ),
        ),
        Warning::LateUrls(urls) => (
            Reason::ConfirmUrlBehind,
            format!(
                "these URLs lack the Next key or do not answer, and will hold the next rotation: {}. \
                 {URL_ADVICE}, or set spec.rotation.maxHold",
                first_few(urls),
            ),
        ),
        Warning::PodsWithoutPrivateKey(pods) => (
            Reason::PodsWithoutPrivateKey,
            format!(
                "these pods take Secret {name}-signer, which has no private key while a backend signs: {}. \
                 Make them use the issuer's /sign, or remove spec.backend",
                named(pods),
            ),
        ),
        Warning::Undeleted { count, backend, fault } => (
            Reason::DeletionFailed,
            format!(
                "{count} of the old keys could not be deleted yet: {fault}. If that backend is gone for good, \
                 move the keys out of it, and annotate this SigningKey with {FORGET_BACKEND}={backend:.63}"
            ),
        ),
        Warning::StuckMounts(pods) => (
            Reason::StuckMounts,
            format!("these pods get no new keys: {}. {STUCK_MOUNT}", named(pods)),
        ),
    };
    Finding::new(reason, message)
}

pub fn metadata_refused(refusals: &BTreeMap<Target, Refusal>, key: &ObjectKey) -> Option<Finding> {
    let (target, refusal) = refusals.first_key_value()?;
    let message = format!(
        "spec.outputMetadata has not reached {} of the objects, which keep their earlier labels and \
         annotations. Change that field, or the policy. The first: {}",
        refusals.len(),
        refused(target, refusal, key).message,
    );
    Some(Finding::new(Reason::OutputMetadataFailed, message))
}

pub const STUCK_MOUNT: &str = "The kubelet has seen the keys marked immutable, and follows them again \
    only once no pod on that node uses them. Stop all such pods on the node at once, or drain it";
