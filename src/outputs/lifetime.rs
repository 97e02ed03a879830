//! The cap on a token's lifetime, which keeps a token from outliving its key.

use crate::api::Duration;

/// The two places that state `maxTokenLifetime`. They differ after it is changed, and the lower counts.
#[derive(Clone, Copy)]
pub struct LifetimeLimits {
    /// The spec's value, which the source key set repeats. A lowered value shows here at once.
    pub spec: Option<Duration>,
    /// The signer Secret's value. A raised one shows here only once the keyring has recorded it.
    pub signer: Option<Duration>,
}

impl LifetimeLimits {
    pub fn cap(self, wanted: Duration) -> Duration {
        [self.spec, self.signer].into_iter().flatten().fold(wanted, Ord::min)
    }
}
