//! What the serving certificate's Secret should hold next. No I/O, no clock.
//!
//! A change of CA is a rotation like a key's: `ca.crt` gains the new CA, an overlap later the
//! certificate moves to it, and another overlap later the old CA leaves.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

use super::certificate::Certificate;

const fn days(count: i64) -> SignedDuration {
    SignedDuration::from_hours(24 * count)
}

pub const AUTHORITY_LIFE: SignedDuration = days(3650);
pub const CERTIFICATE_LIFE: SignedDuration = days(90);
/// How much life is left when each is replaced.
const AUTHORITY_RESERVE: SignedDuration = days(365);
const CERTIFICATE_RESERVE: SignedDuration = days(30);
const OVERLAP: SignedDuration = days(7);
/// Long enough for the kubelet to update a mounted `ca.crt`, when a whole overlap cannot be had.
const SHORT_NOTICE: SignedDuration = SignedDuration::from_mins(10);

/// The Secret as it is.
pub struct Serving {
    pub certificate: Option<Certificate>,
    pub trusted: Vec<Certificate>,
    pub ca_changed_at: Option<Timestamp>,
}

pub enum Step {
    Wait { until: Timestamp },
    Write { reissue: bool, trusted: Vec<Certificate>, ca_changed_at: Timestamp },
}

pub fn authority_due(authority: &Certificate) -> Timestamp {
    authority.not_after - AUTHORITY_RESERVE
}

pub fn next_step(
    authority: &Certificate,
    serving: Serving,
    names: &BTreeSet<String>,
    now: Timestamp,
) -> Step {
    let Serving { certificate, mut trusted, ca_changed_at } = serving;
    let certificate = certificate.filter(|certificate| certificate.not_after > now);
    let is_announced = trusted.contains(authority);
    let (Some(certificate), Some(changed_at), true) = (&certificate, ca_changed_at, is_announced)
    else {
        let reissue = certificate.is_none_or(|found| {
            !found.is_from(authority) && !trusted.iter().any(|old| found.is_from(old))
        });
        trusted.extend((!is_announced).then(|| authority.clone()));
        return Step::Write { reissue, trusted, ca_changed_at: now };
    };

    let after = |wait| changed_at.saturating_add(wait).unwrap_or(Timestamp::MAX);
    let is_misnamed = certificate.names != *names;
    if !certificate.is_from(authority) {
        // The old CA's key is gone, so whatever needs a new certificate cuts the overlap short.
        let notice = if is_misnamed { SHORT_NOTICE } else { OVERLAP };
        let until = after(notice).min(certificate.not_after - SHORT_NOTICE);
        return if now < until {
            Step::Wait { until }
        } else {
            Step::Write { reissue: true, trusted, ca_changed_at: now }
        };
    }

    let renew_at = certificate.not_after - CERTIFICATE_RESERVE;
    let forget_at = if trusted.len() > 1 { after(OVERLAP) } else { Timestamp::MAX };
    if is_misnamed || now >= renew_at {
        Step::Write { reissue: true, trusted, ca_changed_at: changed_at }
    } else if now >= forget_at {
        Step::Write { reissue: false, trusted: vec![authority.clone()], ca_changed_at: changed_at }
    } else {
        Step::Wait { until: renew_at.min(forget_at) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::certificate::Identity;
    use super::*;

    struct World {
        now: Timestamp,
        names: BTreeSet<String>,
        authority: Identity,
        certificate: Option<Certificate>,
        trusted: Vec<Certificate>,
        ca_changed_at: Option<Timestamp>,
    }

    impl World {
        fn new() -> Self {
            let now = "2030-01-01T00:00:00Z".parse().unwrap();
            let authority = Identity::new_authority(now, AUTHORITY_LIFE).unwrap();
            let names = ["keys.test", "::1", "10.0.0.1"].map(String::from).into();
            let mut world = Self {
                now,
                names,
                authority,
                certificate: None,
                trusted: vec![],
                ca_changed_at: None,
            };
            world.settle();
            world
        }

        fn replace_authority(&mut self) {
            self.authority = Identity::new_authority(self.now, AUTHORITY_LIFE).unwrap();
        }

        /// Takes every step that is due, and returns when the next one is.
        fn settle(&mut self) -> Timestamp {
            if self.now >= authority_due(&self.authority.certificate) {
                self.replace_authority();
            }
            for _ in 0..3 {
                let serving = Serving {
                    certificate: self.certificate.clone(),
                    trusted: self.trusted.clone(),
                    ca_changed_at: self.ca_changed_at,
                };
                match next_step(&self.authority.certificate, serving, &self.names, self.now) {
                    Step::Wait { until } => return until,
                    Step::Write { reissue, trusted, ca_changed_at } => {
                        (self.trusted, self.ca_changed_at) = (trusted, Some(ca_changed_at));
                        if reissue {
                            let issued =
                                self.authority.issue(&self.names, self.now, CERTIFICATE_LIFE);
                            self.certificate = Some(issued.unwrap().certificate);
                        }
                    }
                }
            }
            panic!("the Secret is rewritten for ever");
        }

        fn is_trusted_by(&self, bundle: &[Certificate]) -> bool {
            let certificate = self.certificate.as_ref().unwrap();
            bundle.iter().any(|ca| certificate.is_from(ca) && ca.not_after > self.now)
        }
    }

    #[test]
    fn for_twenty_years_a_six_day_old_ca_crt_trusts_a_certificate_that_is_far_from_expiry() {
        let mut world = World::new();
        let mut bundles = vec![world.trusted.clone(); 6];
        for _ in 0..20 * 365 {
            world.now += days(1);
            world.settle();
            bundles.push(world.trusted.clone());
            assert!(bundles.iter().rev().take(7).all(|bundle| world.is_trusted_by(bundle)));
            assert!(world.certificate.as_ref().unwrap().not_after > world.now + days(20));
        }
        bundles.dedup();
        assert_eq!(bundles.iter().map(Vec::len).collect::<Vec<_>>(), [1, 2, 1, 2, 1]);
    }

    #[test]
    fn a_new_name_is_certified_at_once_but_not_by_a_ca_that_no_client_has_seen() {
        let mut world = World::new();
        world.names.insert("second.test".to_owned());
        world.settle();
        assert_eq!(world.certificate.as_ref().unwrap().names, world.names);

        let old_bundle = world.trusted.clone();
        world.replace_authority();
        world.names.insert("third.test".to_owned());
        assert_eq!(world.settle(), world.now + SHORT_NOTICE);
        assert!(world.is_trusted_by(&old_bundle));
        world.now += SHORT_NOTICE;
        world.settle();
        assert_eq!(world.certificate.as_ref().unwrap().names, world.names);
    }

    #[test]
    fn an_overlap_ends_before_the_certificate_does() {
        let mut world = World::new();
        world.now += CERTIFICATE_LIFE - days(1);
        world.replace_authority();
        assert_eq!(world.settle(), world.now + days(1) - SHORT_NOTICE);
    }
}
