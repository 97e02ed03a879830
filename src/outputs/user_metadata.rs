//! `spec.outputMetadata` on an object. The object records which entries came from there, so that they can be
//! told from other tools' entries, and removed again.

use std::collections::BTreeMap;

use itertools::Itertools as _;
use kube::api::ObjectMeta;

use crate::api::OutputMetadata;
use crate::api::names::annotation::{OUTPUT_ANNOTATIONS, OUTPUT_LABELS};
use crate::api::names::annotation_of;
use crate::api::output_metadata::{MOST_ANNOTATION_BYTES, MOST_ENTRIES, is_reserved};

type Entries = BTreeMap<String, String>;

pub const RECORDS: [&str; 2] = [OUTPUT_LABELS, OUTPUT_ANNOTATIONS];

impl OutputMetadata {
    /// What the object has of the entries that it records.
    pub fn found_on(object: &ObjectMeta) -> Self {
        let recorded = |record, entries: &Option<Entries>| {
            let names = annotation_of(object, record).unwrap_or_default().split(',');
            let names = names.take(MOST_ENTRIES).filter(|name| !is_reserved(name));
            let found = names.filter_map(|name| entries.as_ref()?.get_key_value(name));
            found.map(|(name, value)| (name.clone(), value.clone())).collect()
        };
        Self {
            labels: recorded(OUTPUT_LABELS, &object.labels),
            annotations: recorded(OUTPUT_ANNOTATIONS, &object.annotations),
        }
    }

    /// Replaces what the object has from an earlier spec.
    pub fn put_on(&self, object: &mut ObjectMeta) {
        let earlier = Self::found_on(object);
        let records = [
            replace(object.labels.get_or_insert_default(), &earlier.labels, &self.labels),
            replace(
                object.annotations.get_or_insert_default(),
                &earlier.annotations,
                &self.annotations,
            ),
        ];
        let annotations = object.annotations.get_or_insert_default();
        for (record, names) in RECORDS.into_iter().zip(records) {
            match names.is_empty() {
                true => annotations.remove(record),
                false => annotations.insert(record.to_owned(), names),
            };
        }
    }

    /// Whether a spec could hold this much. An object's record can be edited to claim more.
    pub(super) fn fits_a_spec(&self) -> bool {
        let bytes = self.annotations.iter().map(|(name, value)| name.len() + value.len());
        bytes.sum::<usize>() <= MOST_ANNOTATION_BYTES
    }
}

/// Returns the record of the new entries.
fn replace(entries: &mut Entries, old: &Entries, new: &Entries) -> String {
    let new = || new.iter().filter(|(name, _)| !is_reserved(name));
    entries.retain(|name, _| !old.contains_key(name));
    entries.extend(new().map(|(name, value)| (name.clone(), value.clone())));
    new().map(|(name, _)| name).join(",")
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;
    use crate::outputs::preserved_secret_metadata;

    fn wanted(json: Value) -> OutputMetadata {
        from_value(json).unwrap()
    }

    #[test]
    fn neither_a_spec_nor_an_edited_record_touches_keywheels_own_entries() {
        let labels = json!({"keywheel.dev/role": "copy", "other": "kept"});
        let edited = json!({"labels": labels, "annotations": {OUTPUT_LABELS: "keywheel.dev/role"}});
        let mut object: ObjectMeta = from_value(edited).unwrap();

        wanted(json!({"labels": {"keywheel.dev/role": "jwks"}})).put_on(&mut object);

        assert_eq!(json!(object), json!({"labels": labels, "annotations": {}}));
    }

    #[test]
    fn a_write_of_keys_keeps_the_specs_annotations_when_it_drops_other_tools() {
        let asked = wanted(json!({"annotations": {"commit": "f".repeat(64)}}));
        let mut object: ObjectMeta =
            from_value(json!({"annotations": {"pad": "x ".repeat(50_000)}})).unwrap();
        asked.put_on(&mut object);

        let kept = preserved_secret_metadata(&object);

        assert_eq!(OutputMetadata::found_on(&kept), asked);
        assert_eq!(annotation_of(&kept, "pad"), None);
    }
}
