//! A SigningKey's history: in its status, and in the annotation by which the CLI adds to it.
//! Doc comments on the status types become the field descriptions in the CRD.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::api::ObjectMeta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::conditions::time;
use super::names::{annotation, annotation_of};
use super::signing_key_status::KeyStatus;
use crate::keys::Algorithm;
use crate::rotation::{FormerKey, MAX_KID_BYTES, Revocation, RevocationNote};

/// Of a name or a reason, in characters.
pub const LONGEST_TEXT: usize = 256;
/// A note is needed only until the keyring has recorded its revocation.
const NOTES_KEPT: usize = 8;
/// A larger annotation is not read.
const MOST_NOTE_BYTES: usize = 32 * 1024;

/// A key that has left the set. A time is absent if that never happened, or if its record was lost with a keyring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FormerKeyStatus {
    /// The key's id.
    pub kid: String,
    /// The key's signature algorithm.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<String>,
    /// When the key was made or imported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub created_at: Option<Time>,
    /// When the key started to sign.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub activated_at: Option<Time>,
    /// When its successor took over.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced_at: Option<Time>,
    /// When it left the keyring. The key sets are written right after that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unpublished_at: Option<Time>,
    /// Present if the key was revoked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revoked: Option<RevocationStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RevocationStatus {
    /// When `keywheel revoke` asked for it, or else when the keyring recorded it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
    /// The user who ran `keywheel revoke`, as that command reported. Only Kubernetes' audit log proves it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<String>,
    /// The value of `--reason`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl From<&FormerKey> for FormerKeyStatus {
    fn from(key: &FormerKey) -> Self {
        let revoked =
            |Revocation { at, by, reason }| RevocationStatus { at: at.map(time), by, reason };
        Self {
            kid: key.kid.clone(),
            algorithm: key.algorithm.map(|it| it.to_string()),
            created_at: key.created_at.map(time),
            activated_at: key.activated_at.map(time),
            replaced_at: key.replaced_at.map(time),
            unpublished_at: key.unpublished_at.map(time),
            revoked: key.revoked.clone().map(revoked),
        }
    }
}

impl From<&FormerKeyStatus> for FormerKey {
    fn from(key: &FormerKeyStatus) -> Self {
        let at = |time: &Option<Time>| time.as_ref().map(|time| time.0);
        let revoked = |it: &RevocationStatus| {
            clipped(Revocation { at: at(&it.at), by: it.by.clone(), reason: it.reason.clone() })
        };
        Self {
            kid: key.kid.clone(),
            algorithm: key.algorithm.as_deref().and_then(Algorithm::from_name),
            created_at: at(&key.created_at),
            activated_at: at(&key.activated_at),
            replaced_at: at(&key.replaced_at),
            unpublished_at: at(&key.unpublished_at),
            revoked: key.revoked.as_ref().map(revoked),
        }
    }
}

impl From<&KeyStatus> for FormerKey {
    fn from(key: &KeyStatus) -> Self {
        Self {
            kid: key.kid.clone(),
            algorithm: Algorithm::from_name(&key.algorithm),
            created_at: Some(key.created_at.0),
            activated_at: key.signed_from().map(|time| time.0),
            replaced_at: key.replaced_at.as_ref().map(|time| time.0),
            ..Self::default()
        }
    }
}

/// What a keyring may take from a status, and still stay small.
pub fn former_keys(history: &[FormerKeyStatus]) -> Vec<FormerKey> {
    history.iter().filter(|key| key.kid.len() <= MAX_KID_BYTES).map(Into::into).collect()
}

/// None if the annotation is damaged: that must not stop a revocation.
pub fn revocation_notes(metadata: &ObjectMeta) -> Vec<RevocationNote> {
    let text = annotation_of(metadata, annotation::REVOCATIONS);
    let text = text.filter(|text| text.len() <= MOST_NOTE_BYTES);
    let notes: Vec<RevocationNote> =
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let clip =
        |note: RevocationNote| RevocationNote { revocation: clipped(note.revocation), ..note };
    notes.into_iter().map(clip).collect()
}

/// The annotation with one more note, and as many of the latest others as fit.
pub fn with_note(metadata: &ObjectMeta, note: RevocationNote) -> Option<String> {
    let mut notes = revocation_notes(metadata);
    notes.push(note);
    (notes.len().saturating_sub(NOTES_KEPT)..notes.len())
        .filter_map(|first| serde_json::to_string(&notes[first..]).ok())
        .find(|text| text.len() <= MOST_NOTE_BYTES)
}

/// Anyone who can edit the SigningKey chooses these texts, and the keyring must stay small.
fn clipped(Revocation { at, by, reason }: Revocation) -> Revocation {
    let clip = |text: String| text.chars().take(LONGEST_TEXT).collect();
    // Kubernetes has no way to write a year before 0.
    Revocation {
        at: at.filter(|at| at.as_second() >= 0),
        by: by.map(clip),
        reason: reason.map(clip),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn annotated(text: String) -> ObjectMeta {
        let annotations = Some([(annotation::REVOCATIONS.to_owned(), text)].into());
        ObjectMeta { annotations, ..ObjectMeta::default() }
    }

    #[test]
    fn a_damaged_or_padded_annotation_is_ignored_and_a_long_text_is_cut() {
        let note = |length| json!([{"kids": ["k"], "at": "-000001-01-01T00:00:00Z", "reason": "é".repeat(length)}]);
        for ignored in ["".into(), "{}".into(), "[{\"kids\": 1}]".into(), note(20_000).to_string()]
        {
            assert_eq!(revocation_notes(&annotated(ignored)), []);
        }
        let cut = Revocation { reason: Some("é".repeat(LONGEST_TEXT)), ..Revocation::default() };
        assert_eq!(revocation_notes(&annotated(note(999).to_string()))[0].revocation, cut);
    }

    #[test]
    fn an_entry_with_an_absurd_kid_is_not_taken_from_a_status() {
        let history = json!([{"kid": "k".repeat(MAX_KID_BYTES + 1)}, {"kid": "k"}]);
        let taken = former_keys(&serde_json::from_value::<Vec<_>>(history).unwrap());
        assert_eq!(taken, [FormerKey { kid: "k".into(), ..FormerKey::default() }]);
    }

    #[test]
    fn the_latest_notes_are_kept() {
        let mut metadata = ObjectMeta::default();
        for number in 0..20 {
            let note = RevocationNote {
                kids: vec![number.to_string()],
                revocation: Revocation::default(),
            };
            metadata = annotated(with_note(&metadata, note).unwrap());
        }
        let kids: Vec<_> = revocation_notes(&metadata).into_iter().flat_map(|it| it.kids).collect();
        assert_eq!(kids.join(" "), "12 13 14 15 16 17 18 19");
    }
}
