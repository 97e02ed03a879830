//! The public keys that a client signs its assertions with.

use crate::api::Json;
use crate::keys::jwks::{Parsed, Skipped};
use crate::keys::{KeyError, public_file};

/// An assertion that names no key is tried against each.
const MOST_USABLE: usize = 16;
/// With those that are skipped, such as keys for encryption.
const MOST_LISTED: usize = 256;

pub struct ClientKeys {
    pub usable: Vec<Parsed>,
    /// The first few that have a kid.
    skipped: Vec<Skipped>,
}

impl ClientKeys {
    pub(super) fn read(jwks: &Json) -> Result<Self, String> {
        let listing = public_file::read(jwks.text().as_bytes(), MOST_LISTED, None);
        let keys = listing.and_then(|listing| listing.strong_and_bare().split());
        let (usable, skipped) = keys.map_err(|error| error.to_string())?;
        if usable.len() > MOST_USABLE {
            return Err(format!("it has {} keys; keep at most {MOST_USABLE}", usable.len()));
        }
        let skipped = skipped.into_iter().filter(|key| key.kid.is_some()).take(MOST_USABLE);
        Ok(Self { usable, skipped: skipped.collect() })
    }

    /// Why the key of this kid is not used, if it is listed and no usable key has that kid.
    pub fn why_skipped(&self, kid: &Option<String>) -> Option<&KeyError> {
        let skipped = self.skipped.iter().find(|key| key.kid == *kid)?;
        self.usable.iter().all(|key| key.kid != *kid).then_some(&skipped.why)
    }
}
