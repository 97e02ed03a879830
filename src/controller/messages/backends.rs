//! The reason and the message for what goes wrong in a backend.

use crate::api::ObjectKey;
use crate::api::conditions::{Finding, Reason};
use crate::rotation::{BackendFault, FaultKind};

pub fn no_key_yet(fault: Option<&BackendFault>, key: &ObjectKey) -> Finding {
    let what = "nothing signs until the backend has made a key";
    fault.map_or_else(|| Finding::new(Reason::AwaitingKey, what), |it| finding(what, it, "", key))
}

pub fn cannot_sign(fault: &BackendFault, key: &ObjectKey) -> Finding {
    finding("the Active key cannot sign, though its tokens still verify", fault, " --force", key)
}

pub fn no_next_key(fault: &BackendFault, key: &ObjectKey) -> Finding {
    finding("the next rotation will be held", fault, "", key)
}

pub fn held(fault: &BackendFault, key: &ObjectKey) -> Finding {
    finding("the rotation is held, even if it is forced", fault, "", key)
}

/// `flags` are for the rotation that replaces a lost key.
fn finding(what: &str, fault: &BackendFault, flags: &str, key: &ObjectKey) -> Finding {
    let (ObjectKey { namespace, name }, none) = (key, String::new());
    let (reason, advice) = match fault.kind {
        FaultKind::Unavailable => (Reason::BackendUnavailable, ". It is being retried".to_owned()),
        FaultKind::Refused => (Reason::BackendRefused, none),
        FaultKind::NotGranted => (Reason::BackendNotGranted, none),
        FaultKind::KeyLost => (
            Reason::BackendKeyLost,
            format!(
                ". Restore it there, undo any change of the backend's address or mount, or replace it by `keywheel rotate {name} -n {namespace}{flags}`"
            ),
        ),
    };
    Finding::new(reason, format!("{what}: {fault}{advice}"))
}
