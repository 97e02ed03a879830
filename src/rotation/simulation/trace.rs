//! A cluster in one line, for reading a history that went wrong.

use std::fmt::{self, Display};

use super::cluster::{Cluster, NAMESPACES, Slot};
use super::pod::Pod;
use crate::rotation::{KeyId, KeyringContent, Output, Stamp};

impl Display for Cluster {
    /// A `!` marks an object's fault, and a `-` the revocations that an object records.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (objects, spec) = (&self.objects, self.spec());
        write!(f, "{:#} spec -{:?}", self.clock_error, spec.revoked)?;
        if spec.recover.is_some() && spec.recover == spec.reported.recover_with {
            write!(f, " recover")?;
        }
        slot(f, "keyring", &objects.keyring, |content| match content {
            KeyringContent::Readable(keyring, _) => {
                let (keys, revoked) =
                    (kids(keyring.keys().map(|key| &key.id)), kids(&keyring.revoked));
                format!("{} {keys} -[{revoked}]", stamp(&keyring.stamp))
            }
            unusable => format!("{unusable:?}"),
        })?;
        slot(f, "signer", &objects.signer, |signer| output(&signer.output))?;
        self.fmt_backend(f)?;
        self.fmt_sets_and_pods(f)?;
        write!(f, "{}", if spec.reported.urls_in_doubt.is_empty() { "" } else { " | URL in doubt" })
    }
}

impl Cluster {
    fn fmt_backend(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (backend, wanted) = (&self.backend, &self.spec().policy.backend);
        if backend.keys.is_empty() && backend.requests.is_empty() && wanted.is_none() {
            return Ok(());
        }
        let outage = backend.outage.map(|it| format!("!{it:?}")).unwrap_or_default();
        let (orders, deletions) =
            self.keyring().map_or((0, 0), |it| (it.orders.len(), it.deletions.len()));
        let (keys, calls) = (kids(backend.keys.values()), "+".repeat(backend.requests.len()));
        write!(f, " | {wanted:?}{outage}{calls} {keys}, {orders} ordered, {deletions} to delete")
    }

    pub fn fmt_sets_and_pods(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let objects = &self.objects;
        for (name, namespace) in NAMESPACES.iter().zip(&objects.namespaces) {
            slot(f, name, &namespace.set, output)?;
            write!(f, "{}", if namespace.consents { "" } else { " no consent" })?;
        }
        let pods = objects.pods.iter().map(|it| it.as_ref().map(pod).unwrap_or_default());
        write!(f, " | pods {:?}", pods.collect::<Vec<_>>())
    }
}

fn slot<T>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    slot: &Slot<T>,
    show: impl Fn(&T) -> String,
) -> fmt::Result {
    let mark = slot.fault.map(|fault| format!("!{fault:?}")).unwrap_or_default();
    write!(f, " | {name}{mark} {}", slot.object.as_deref().map_or("none".into(), show))
}

fn output(output: &Output) -> String {
    let stamp = output.marks.stamp.as_ref().map(stamp).unwrap_or_default();
    let revoked: Vec<_> = output.marks.revoked.iter().map(String::as_str).collect();
    let flags = flags([
        (!output.is_ours, " relabelled"),
        (output.is_immutable, " immutable"),
        (output.has_finalizers, " finalized"),
        (output.is_terminating, " terminating"),
        (!output.marks.emergency.is_empty(), " emergency"),
    ]);
    format!("{stamp} {} -[{}]{flags}", kids(&*output.keys), revoked.join(" "))
}

fn pod(pod: &Pod) -> String {
    let flags = flags([
        (pod.intake.is_single_key, " single"),
        (pod.times.terminating_since.is_some(), " terminating"),
        (pod.is_rolling, " rolling"),
        (pod.is_stuck, " stuck"),
    ]);
    format!("{:?} {}{flags}", pod.intake.read_once, kids(&*pod.keys))
}

fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    flags.into_iter().filter_map(|(is_set, flag)| is_set.then_some(flag)).collect()
}

fn stamp(Stamp { lineage, revision }: &Stamp) -> String {
    format!("{lineage}.{revision}")
}

fn kids<'a>(keys: impl IntoIterator<Item = &'a KeyId>) -> String {
    keys.into_iter().map(|key| key.kid.as_str()).collect::<Vec<_>>().join(" ")
}
