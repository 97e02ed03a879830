//! A cluster in one line, for reading a history that went wrong.

use std::fmt::{self, Display};

use super::cluster::{Cluster, NAMESPACES, Slot};
use crate::rotation::{KeyId, KeyringContent, Output, Stamp};

impl Display for Cluster {
    /// A `!` marks an object that refuses writes, and a `-` the revocations that an object records.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (objects, spec) = (&self.objects, self.spec());
        write!(f, "spec -{:?}", spec.revoked)?;
        if spec.recover.is_some() && spec.recover == spec.offered_recovery {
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
        for (name, namespace) in NAMESPACES.iter().zip(&objects.namespaces) {
            slot(f, name, &namespace.set, output)?;
        }
        let pods = objects.pods.verifiers.iter().chain([&objects.pods.signer]);
        let pods = pods.map(|pod| pod.as_ref().map(|pod| kids(&*pod.keys)).unwrap_or_default());
        write!(f, " | pods {:?}", pods.collect::<Vec<_>>())
    }
}

fn slot<T>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    slot: &Slot<T>,
    show: impl Fn(&T) -> String,
) -> fmt::Result {
    let mark = if slot.refuses_writes { "!" } else { "" };
    write!(f, " | {name}{mark} {}", slot.object.as_deref().map_or("none".into(), show))
}

fn output(output: &Output) -> String {
    let stamp = output.marks.stamp.as_ref().map(stamp).unwrap_or_default();
    let revoked: Vec<_> = output.marks.revoked.iter().map(String::as_str).collect();
    format!("{stamp} {} -[{}]", kids(&*output.keys), revoked.join(" "))
}

fn stamp(Stamp { lineage, revision }: &Stamp) -> String {
    format!("{lineage}.{revision}")
}

fn kids<'a>(keys: impl IntoIterator<Item = &'a KeyId>) -> String {
    keys.into_iter().map(|key| key.kid.as_str()).collect::<Vec<_>>().join(" ")
}
