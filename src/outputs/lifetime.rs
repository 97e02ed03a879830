//! The cap on a token's lifetime, in the durations that the outputs' annotations hold.

pub type LifetimeLimits = crate::keys::LifetimeLimits<crate::api::Duration>;
